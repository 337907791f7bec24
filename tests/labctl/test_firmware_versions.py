"""Whole runs on the logic of firmware version 1, and what a change of firmware does to a resume."""

import dataclasses

import numpy as np
import pytest

import labctl
from labctl.rig.config import load_rig
from labctl.sequencer.resumption import plan_resumption
from labctl.storage import StoredRun
from tests.firmware.tools import needs_hdl
from tests.firmware.version_1 import SIGNATURE, fit_version_1
from tests.labctl.quick import quick_run

LOOP = {"loop.compensate_delay": True, "loop.hysteresis": 0.01, "cold_Q": 10}


@needs_hdl
def test_version_1_records_the_same_samples_as_the_present_one(tmp_path, monkeypatch):
    fit_version_1(monkeypatch)
    quick_run(tmp_path / "old", 2, LOOP | {"sim.board": "hdl"}, keep="raw")
    monkeypatch.undo()
    quick_run(tmp_path / "new", 2, LOOP, keep="raw")
    old, new = StoredRun(tmp_path / "old"), StoredRun(tmp_path / "new")
    assert old.manifest["devices"]["board"] == {"firmware": "1", "signature": SIGNATURE}
    assert new.manifest["devices"]["board"]["firmware"] == "2"
    assert np.ptp(old.column("raw")[0, 2]) > 5000
    np.testing.assert_array_equal(old.column("raw"), new.column("raw"))


def test_a_real_board_may_not_change_its_firmware_in_mid_run(tmp_path):
    quick_run(tmp_path / "run", 1)
    simulated = plan_resumption(tmp_path / "run")
    real = dataclasses.replace(
        simulated, config=load_rig(None).model_copy(update={"simulated": False})
    )
    with labctl.open_rig() as rig:
        real.check_rig(rig)
        rig.board.identity["firmware"] = "1"
        simulated.check_rig(rig)
        with pytest.raises(labctl.InputError, match=r"board\.firmware was '2' and is '1'"):
            real.check_rig(rig)
