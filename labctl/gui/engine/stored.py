"""A stored run, as the window shows it."""

from pathlib import Path

from labctl.gui.engine.bulletin import Frame
from labctl.storage import StoredRun
from labctl.storage.replay import load_results
from labctl.storage.schema import Header


def load_frame(directory: Path) -> Frame:
    """With its last shot, if the run kept records and that one is whole."""
    results, run = load_results(directory), StoredRun(directory)
    header = Header.read(run)
    rows = run.rows(start=max(results.shots - 1, 0), on_corrupt=lambda error: None)
    if header.keep == "results" or (row := next(rows, None)) is None:
        return Frame(results)
    return Frame(results, header.analyse(header.analyser(), row)[1])
