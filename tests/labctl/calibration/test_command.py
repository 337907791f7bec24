import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pydantic import BaseModel

import labctl
from labctl.calibration.alignment import look, mean_spectrum
from labctl.cli import main
from labctl.rig.config import RigConfig, load_rig
from labctl.rig.nominal import nominal_calibration
from labctl.storage.calibrations import save_calibration
from labctl.values.constants import figures
from simulator.settings import ROUGH, SimSettings
from tests.labctl.calibration.rigs import biased_rig, truth_of

EXAMPLE = Path(__file__).parents[3] / "examples" / "rig.toml"


def test_calibrate_saves_what_it_prints(tmp_path, capsys):
    out, earlier = tmp_path / "new" / "calibration", tmp_path / "earlier.json"
    save_calibration(nominal_calibration(load_rig()), earlier)
    arguments = ["--seed", "2", "--set", "sim.f0_hz=1100", "--ellipse", str(earlier), "--json"]
    assert main(["calibrate", "--out", str(out), *arguments]) == 0
    printed, saved = json.loads(capsys.readouterr().out), labctl.load_calibration(out)
    for key, truth in {"f0_hz": 1100, "Q": 90, "sigma0_nm": 1, "delay_us": 1}.items():
        assert printed[key] == getattr(saved, key)
        assert abs(printed[key] - truth) < 4 * printed[f"{key}_se"]
    assert (saved.method, printed["simulated"], printed["seed"]) == ("measured", True, 2)
    names = {path.stem for path in out.glob("*.png")}
    assert names == {"ellipse", "spectrum", "response", "delay", "clock", "double-well"}
    assert "±" in figures(saved)[0].text


def test_bad_input_is_refused_before_the_bias_goes_up(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with labctl.open_rig(seed=1) as rig:
        for cause, arguments in {
            "not an empty folder": {"out": tmp_path},
            "cannot write": {"out": tmp_path / "notes.txt" / "below"},
            "belong to the rig": {"seed": 3},
            "not a calibration": {"ellipse": tmp_path / "notes.txt"},
        }.items():
            with pytest.raises(labctl.InputError, match=cause):
                labctl.calibrate(rig, progress=False, **arguments)
        assert rig.bench.simulation.bias.largest_step_v == 0
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_failed_calibration_saves_nothing_and_leaves_an_open_rig_safe(tmp_path):
    with labctl.open_rig(seed=1, settings={"sim.contrast_v": 5.5}) as rig:
        with pytest.raises(labctl.RunError, match="clipping"):
            labctl.calibrate(rig, out=tmp_path / "out", progress=False)
        assert rig.bench.simulation.is_safe
    assert not (tmp_path / "out").exists()


def test_the_alignment_view_needs_no_calibration():
    with biased_rig() as rig:
        view = look(rig)
        mean = mean_spectrum([view, *(look(rig) for _ in range(7))])
        assert mean.plot.series[0].x[0] < 10
        # Two seconds hold 94 relaxation times, which gives sigma0 to 7% and Q to 15%.
        assert mean.lever.f0_hz == pytest.approx(1350, abs=4)
        assert abs(mean.lever.Q / 90 - 1) < 0.45
        assert mean.rms_nm == pytest.approx(truth_of(rig).sigma0_nm, rel=0.21)
        assert np.hypot(view.i_v, view.q_v) == pytest.approx(4, abs=0.01)
        assert (view.contrast, view.clipping) == (None, False)
        truth, world = truth_of(rig), rig.bench.simulation.world
        world.light = 0.5
        assert look(rig, truth).contrast == pytest.approx(0.5, abs=0.01)
        world.light = 2
        assert look(rig).clipping
        world.light = 0
        assert all(np.isfinite(plot.series[0].y).all() for plot in look(rig).plots)
        assert mean_spectrum([look(rig)]).lever is None


def test_the_rough_preset_is_the_simulator_s_rough_rig():
    assert load_rig("rough").sim == SimSettings(**ROUGH)


def test_the_example_rig_file_shows_every_key_at_its_default():
    config, text = load_rig(EXAMPLE), EXAMPLE.read_text(encoding="utf-8")
    assert not config.simulated
    written = tomllib.loads(text)
    # The defaults cannot follow, since files of version 1 rely on them.
    for_an_r_series_board = {
        "board.sample_rate_hz": 1e6,
        "loop.compensate_delay": True,
        "setup.delay_us": 4,
    }
    for name in RigConfig.model_fields.keys() - {"sim", "faults"}:
        section = getattr(config, name)
        if isinstance(section, BaseModel):
            for key, field in type(section).model_fields.items():
                if (name, key) != ("bias", "limit_v"):  # it belongs under [limits]
                    assert key in written.get(name, {}) or f"# {key} = " in text, (name, key)
                    usual = for_an_r_series_board.get(f"{name}.{key}", field.default)
                    assert field.is_required() or getattr(section, key) == usual, (name, key)
