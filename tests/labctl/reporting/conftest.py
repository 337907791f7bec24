import pytest

from labctl.reporting import page
from tests.labctl.quick import quick_run


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """Seven erasures that all shots survive."""
    return quick_run(tmp_path_factory.mktemp("runs") / "run", 24, {"erasures": 7})


@pytest.fixture
def drawn(monkeypatch):
    """The figures that a report makes. They are not rendered, which is most of their cost."""
    figures = []

    def keep(figure):
        figures.append(figure)
        return {"png": b"png", "pdf": b"pdf"}

    monkeypatch.setattr(page, "render", keep)
    return figures
