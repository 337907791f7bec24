"""Quantities are declared once, and a run that was begun without one still serves."""

import numpy as np
import pytest

import labctl
from labctl.sequencer import ledger
from labctl.storage import schema
from protocols.quantities import QUANTITIES
from tests.labctl.quick import QUICK, quick_run


def test_both_engines_give_every_quantity_and_agree(tmp_path):
    rig = quick_run(tmp_path / "run", shots=30).summary()
    ideal = labctl.simulate("repeated-erasure", shots=2000, seed=1, progress=False, settings=QUICK)
    assert ideal.summary().keys() <= rig.keys()
    for key in (quantity.saturated_key for quantity in QUANTITIES):
        error = np.hypot(rig[f"{key}_se"], getattr(ideal, f"{key}_se"))
        assert rig[key] == pytest.approx(getattr(ideal, key), abs=4 * error), key


def test_a_run_that_lacks_a_quantity_opens_resumes_and_reports(tmp_path, monkeypatch, drawn):
    run, columns = tmp_path / "run", schema.columns

    def older(*arguments):
        return [column for column in columns(*arguments) if column.name != "heat_kT"]

    with monkeypatch.context() as patch:
        patch.setattr(ledger.schema, "columns", older)
        with pytest.raises(labctl.RunError):
            quick_run(run, settings={"faults.daq_dies_at": "4"})
    assert 0 < labctl.load(run).shots < 4
    resumed = labctl.resume(run, progress=False)
    assert resumed.complete
    assert resumed.summary()["heat_sat_kT"] is None
    again = labctl.analyze(run)
    assert np.isfinite(again.heat_sat_kT)
    assert again.work_sat_kT == resumed.work_sat_kT
    assert labctl.report(run, progress=False).is_file()
