import numpy as np
import pytest

from firmware.registers import FULL_SCALE
from labctl.calibration.probe import Probe
from labctl.calibration.procedure import calibrate_rig
from labctl.calibration.sweep import sweep_by_hand
from labctl.errors import RunError
from tests.labctl.calibration.rigs import (
    biased_rig,
    calibrated,
    hidden_constants,
    misses,
    truth_of,
)


def assert_accurate(calibration, truth):
    apart = misses(calibration, truth)
    for key, (miss, error) in apart.items():
        assert abs(miss) < 4 * error, key
    assert apart["f0_hz"][1] < 1e-4 * truth.f0_hz
    assert apart["Q"][1] < 0.01 * truth.Q
    assert apart["sigma0_nm"][1] < 0.004 * truth.sigma0_nm
    assert apart["x1_per_volt"][1] < 0.004 * abs(truth.x1_per_volt)
    assert apart["zero_rad"][1] < 0.005 * truth.rad_per_sigma0
    assert apart["delay_us"][1] < 0.1
    assert calibration.clock_mismatch_ppm == pytest.approx(truth.clock_mismatch_ppm, abs=0.1)
    assert calibration.ellipse.model_dump() == pytest.approx(truth.ellipse.model_dump(), abs=2e-3)


def test_hidden_constants_of_the_rough_rig():
    found, truth = calibrated(3, "rough", **hidden_constants(3))
    assert_accurate(found.calibration, truth)
    assert found.calibration.mode2_hz == pytest.approx(truth.mode2_hz, rel=1e-3)
    assert found.calibration.mode2_weight == pytest.approx(1, abs=0.08)
    assert found.calibration.pressure_mbar == pytest.approx(truth.pressure_mbar, rel=0.01)
    assert not found.warnings
    assert found.rig_time_s < 35


def test_a_five_kT_well_is_measured_as_five_kT():
    found, truth = calibrated(Q=10)
    assert_accurate(found.calibration, truth)
    assert found.barrier_expected_kT == pytest.approx(5, rel=1e-3)
    assert found.barrier_kT == pytest.approx(5, rel=0.05)
    assert found.calibration.mode2_hz is None
    assert found.calibration.threshold_offset_rad == 0
    assert found.calibration.noise_m_per_rthz == pytest.approx(2e-14, rel=0.03, abs=0)


def test_slow_converters_a_sharp_resonance_and_a_reversed_drive():
    found, truth = calibrated(Q=300, board_rate_hz=1e6, delay_us=3.3, drive_gain=-1)
    assert_accurate(found.calibration, truth)
    assert found.calibration.x1_per_volt < 0
    assert "towards −x" in found.warnings[0]


def test_tight_limits_are_kept_on_a_slow_daq(tmp_path):
    file = tmp_path / "tight.toml"
    file.write_text(
        "simulated = true\n[daq]\nrate_hz = 4e5\n"
        "[limits]\nbias_v = 100\ndrive_v = 2\nexcursion_nm = 25\nwatchdog_s = 0.3\n"
    )
    with biased_rig(preset=file, clock_mismatch_ppm=-50) as rig:
        simulation, peaks, steps = rig.bench.simulation, [], []
        world = simulation.world
        world.record_truth, world.truth_every = True, 10
        world.on_capture = lambda capture: peaks.append(
            (abs(capture.true_x).max(), abs(rig.daq.volts(capture.data[:, ::7])[2]).max())
        )
        found = calibrate_rig(rig, lambda step, done: steps.append(done))
        for key, (miss, error) in misses(found.calibration, truth_of(rig)).items():
            assert abs(miss) < 4 * error, key
        x, drive_v = np.max(peaks, axis=0)
        assert 8 < x < 22
        assert drive_v < 2.001
        assert (simulation.bias.level_v, simulation.board.enabled) == (100, False)
    assert steps == sorted(steps)
    assert (steps[0], steps[-1]) == (0, 1)


def test_spoiled_records_a_knock_and_an_offset_of_the_board():
    faults = {"short_read_at": 2, "lost_light_at": 7, "host_stall_at": 12, "compliance_at": 18}
    faults |= {"pressure_burst_at": 4, "clipping_at": 15}
    settings = {f"faults.{key}": value for key, value in faults.items()} | {"faults.duration_s": 2}
    with biased_rig(settings=settings) as rig:
        # As if the board's converters read 0.2 sigma0 high.
        write_all, counts = rig.board.write_all, 130
        rig.board.write_all = lambda values: write_all(
            {name: raw + counts * (name == "offset") for name, raw in values.items()}
        )
        world, knocks = rig.bench.simulation.world, iter([20.0] + [0.0] * 1000)

        def knock():
            if world.time_s > 25 and world.board.read("busy"):
                world.kick(next(knocks))

        calibration = calibrate_rig(rig, on_wait=knock).calibration
        assert {name for _, _, name in rig.bench.simulation.faults.log} >= {
            key.removesuffix("_at") for key in faults
        }
        assert_accurate(calibration, truth_of(rig))
    assert calibration.threshold_offset_rad == pytest.approx(-counts / FULL_SCALE, rel=0.05)


def test_an_operator_can_sweep_the_bias_by_hand():
    with biased_rig(preset="rough") as rig:
        world, requests = rig.bench.simulation.world, []

        def turn_the_knob():
            if len(requests) == 1 and world.time_s > 9:
                world.bias_v -= 0.1
            elif len(requests) == 2:
                world.bias_v = min(world.bias_v + 0.1, 100)

        fit, _ = sweep_by_hand(Probe(rig, turn_the_knob), requests.append)
        assert world.bias_v == 100
        truth = truth_of(rig).ellipse.model_dump()
        assert fit.ellipse.model_dump() == pytest.approx(truth, abs=2e-3)
    assert "down" in requests[0]
    assert "back to 100 V" in requests[1]


@pytest.mark.parametrize(
    ("sim", "cause"),
    [
        ({"contrast_v": 0.001}, "there is no light"),
        ({"contrast_v": 5.5}, "clipping"),
        ({"force_pn_per_v2": 1e-6}, "bias is off"),
        ({"drive_gain": 0}, "drive does not reach the lever"),
        ({"drive_gain": 0.03}, "bias is too low"),
        ({"mains_hz": 1350, "mains_pm": 3000}, "1350 Hz lies on the thermal peak.*mains"),
        ({"mains_hz": 1350, "mains_pm": 800}, "1350 Hz lies on the thermal peak.*mains"),
        ({"mains_pm": 2000}, "50 Hz.*mains"),
    ],
)
def test_a_poor_rig_is_refused_with_the_cause(sim, cause):
    with biased_rig(**sim) as rig:
        with pytest.raises(RunError, match=f"calibration failed: .*{cause}"):
            calibrate_rig(rig)
        assert not rig.bench.simulation.board.enabled


def test_a_true_excursion_is_final():
    settings = {"faults.kick_at": 1}
    with biased_rig(settings=settings) as rig:
        with pytest.raises(RunError, match="excursion trip"):
            calibrate_rig(rig)
        assert rig.bench.simulation.faults.triggers == 1


def test_an_unwired_trigger_is_named():
    settings = {"faults.trigger_unwired": True, "run.max_retakes": 0}
    with biased_rig(settings=settings) as rig, pytest.raises(RunError, match="trigger output"):
        calibrate_rig(rig)


def test_a_bias_left_off_by_hand_is_named():
    with biased_rig() as rig:
        ellipse, source = truth_of(rig).ellipse, rig.bias
        source.ramp_off()
        rig.bias = None
        with pytest.raises(RunError, match="bias is off"):
            calibrate_rig(rig, ellipse=ellipse)


def test_stopping_while_the_board_drives_zeroes_the_drive():
    with biased_rig() as rig:
        world = rig.bench.simulation.world

        def stop_when_driving():
            if abs(world.drive_v) > 100 / world.settings.converters.output_raw_per_v:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            calibrate_rig(rig, on_wait=stop_when_driving)
        assert world.drive_v == 0
        assert not rig.bench.simulation.daq.running
        assert world.bias_v == 100
