from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from drivers import DeviceError
from firmware.loop import projection_registers
from simulator import Faults, SimulatedRig
from simulator.faults import NAMES, RECORD_FAULTS, Injector
from tests.drivers.bench import open_driver, prepare, shoot


def struck(faults, shots, seed=0, stream=0):
    effects = {name: lambda: None for name in NAMES if name not in RECORD_FAULTS}
    injector = Injector(faults, seed, stream, SimpleNamespace(now=lambda: 0.0), effects)
    for _ in range(shots):
        injector.on_arm()
        injector.on_trigger()
    return [(trigger, name) for _, trigger, name in injector.log]


@pytest.mark.parametrize("given", ["3,7", "3 7", "[3, 7]", [3, 7]])
def test_triggers_can_be_given_as_on_a_command_line(given):
    assert Faults(overflow_at=given).overflow_at == (3, 7)


@pytest.mark.parametrize(
    "bad", [{"overflow": 1.5}, {"overflow": "nan"}, {"kick_at": 0}, {"kick_at": 2.5}, {"fire": 1}]
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(ValidationError):
        Faults(**bad)


def test_only_a_switch_makes_faults_active():
    assert not Faults(duration_s=1).active
    assert Faults(kick_at=1).active and Faults(kick=0.1).active and Faults(source_live_v=5).active


def test_one_off_faults_strike_once_and_not_on_resuming():
    faults = Faults(daq_dies_at=4, early_trigger_at="2,3")
    assert struck(faults, 9) == [(2, "early_trigger"), (3, "early_trigger"), (4, "daq_dies")]
    assert struck(faults, 9, stream=1) == []


def test_random_faults_are_seeded_and_as_frequent_as_asked():
    faults = Faults(overflow=0.1)
    log = struck(faults, 2000)
    assert len(log) == pytest.approx(200, abs=4 * np.sqrt(2000 * 0.1 * 0.9))
    assert struck(faults, 2000) == log
    assert log not in (struck(faults, 2000, seed=1), struck(faults, 2000, stream=1))
    both = struck(Faults(overflow=0.1, kick=0.2), 2000)
    assert [entry for entry in both if entry[1] == "overflow"] == log


def test_an_unknown_fault_is_refused():
    with SimulatedRig() as sim, pytest.raises(ValueError, match="no fault 'flood'"):
        sim.faults.inject("flood")


@pytest.mark.parametrize("name", ["pressure_burst", "gauge_fault", "lost_light", "clipping"])
def test_a_condition_shows_through_the_drivers_and_then_recovers(name):
    with (
        SimulatedRig(faults=Faults(**{f"{name}_at": 1})) as sim,
        open_driver(sim, "daq") as daq,
        open_driver(sim, "board") as board,
        open_driver(sim, "gauge") as gauge,
    ):

        def symptoms():
            record, pressure = daq.record(100), gauge.read()
            seen = {
                "pressure_burst": pressure.mbar > 5,
                "gauge_fault": not pressure.good,
                "lost_light": np.abs(daq.volts(record)[:2]).max() < 0.1,
                "clipping": record.max() == 32767 or record.min() == -32768,
            }
            return [symptom for symptom in seen if seen[symptom]]

        assert symptoms() == []
        prepare(board, daq)
        shoot(board, daq)
        board.make_safe()
        sim.clock.sleep(4.8)
        assert symptoms() == [name]
        sim.clock.sleep(0.2)
        assert symptoms() == []


def test_overlapping_episodes_end_with_the_last():
    with SimulatedRig() as sim:
        sim.faults.inject("lost_light")
        sim.clock.sleep(3)
        sim.faults.inject("lost_light")
        sim.clock.sleep(3)
        assert sim.world.light == 0
        sim.clock.sleep(3)
        assert sim.world.light == 1


@pytest.mark.parametrize(("name", "latch"), [("kick", "tripped"), ("host_stall", "watchdog")])
def test_the_board_protects_the_lever(name, latch):
    with (
        SimulatedRig(faults=Faults(stall_s=0.3, **{f"{name}_at": 2})) as sim,
        open_driver(sim, "daq") as daq,
        open_driver(sim, "board") as board,
    ):
        phase, radius_v = sim.settings.phase_rad, sim.settings.contrast_v
        board.write_all(
            projection_registers(
                board.converters, -np.sin(phase) / radius_v, np.cos(phase) / radius_v, 0.0
            )
        )
        prepare(board, daq, watchdog_s=0.2)
        shoot(board, daq)
        assert not getattr(board.status(), latch)
        shoot(board, daq)
        assert getattr(board.status(), latch)
        assert sim.board.drive_v == 0


def test_set_up_fails_at_the_chosen_step_only():
    with SimulatedRig(faults=Faults(setup_fails_at=9)) as sim:
        with pytest.raises(DeviceError, match="-50405"):
            open_driver(sim, "daq")
        open_driver(sim, "daq").close()
