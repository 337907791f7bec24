import os

import pytest
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--rig", help="a rig file: also run the conformance suite on that rig")


@pytest.fixture
def drawn(monkeypatch):
    """The figures that a report makes. They are not rendered, which is most of their cost."""
    figures = []

    def keep(figure):
        figures.append(figure)
        return {"png": b"png", "pdf": b"pdf"}

    monkeypatch.setattr("labctl.reporting.page.render", keep)
    return figures
