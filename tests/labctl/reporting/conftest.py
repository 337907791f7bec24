import pytest

from tests.labctl.quick import quick_run


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """Seven erasures that all shots survive."""
    return quick_run(tmp_path_factory.mktemp("runs") / "run", 24, {"erasures": 7})
