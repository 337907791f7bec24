import shutil

import numpy as np
import pytest

from labctl.storage import Dataset
from tests.labctl.storage import sample


@pytest.fixture
def directory(tmp_path):
    yield tmp_path / "Größe µ 100% 測定"
    shutil.rmtree(tmp_path)  # pytest would keep these megabytes


@pytest.fixture(scope="session")
def _finished_once(tmp_path_factory):
    path = tmp_path_factory.mktemp("storage") / "run"
    with sample.start(path, 13) as writer:
        writer.log("retake", "Missed a trigger", attempt=np.int64(2))
        writer.save_results({"stale": Dataset([1], "1")}, {"shots": 1})
        writer.save_results(
            {"histogram/counts": Dataset(np.eye(100, dtype="u4"), "1", "P(x,t)")},
            {"shots": 13, "work_kT": [1.5, None], "peak": np.float32(2)},
        )
        writer.close("complete")
    yield path
    shutil.rmtree(path)


@pytest.fixture
def finished(_finished_once, directory):
    """A copy of a complete run of 13 shots, in three parts."""
    return shutil.copytree(_finished_once, directory)
