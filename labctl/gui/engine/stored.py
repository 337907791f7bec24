"""A stored run, as the window shows it."""

from pathlib import Path

from labctl.analysis.signals import to_signals, to_volts
from labctl.gui.engine.bulletin import Frame
from labctl.storage import StoredRun
from labctl.storage.replay import load_results
from labctl.storage.schema import Header, row_drift


def load_frame(directory: Path) -> Frame:
    """With its last shot, if the run kept records and that one is whole."""
    results, run = load_results(directory), StoredRun(directory)
    header = Header.read(run)
    rows = run.rows(start=max(results.shots - 1, 0), on_corrupt=lambda error: None)
    if header.keep == "results" or (row := next(rows, None)) is None:
        return Frame(results)
    drift, volts = row_drift(row), to_volts(header.steps(row), header.scaling)
    signals = to_signals(volts, header.calibration, drift.zero_rad)
    return Frame(results, header.analyser().analyse(signals, drift)[1])
