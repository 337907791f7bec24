import gc
from contextlib import ExitStack

import pytest
from PyQt6.QtCore import QSettings

from labctl.gui import app
from tests.labctl.gui.driving import Operator
from tests.labctl.quick import watch_benches


@pytest.fixture(scope="session", autouse=True)
def sheltered(tmp_path_factory):
    # Qt's file dialog keeps settings of its own.
    for kind in (QSettings.Format.NativeFormat, QSettings.Format.IniFormat):
        QSettings.setPath(kind, QSettings.Scope.UserScope, str(tmp_path_factory.mktemp("settings")))
    gc.freeze()  # as the application does
    yield
    gc.unfreeze()


@pytest.fixture
def store(tmp_path):
    """Never the user's own settings."""
    return QSettings(str(tmp_path / "preferences.ini"), QSettings.Format.IniFormat)


@pytest.fixture
def launch(qtbot, tmp_path, store, monkeypatch):
    """Opens the real window on a short protocol, at full speed, with no need to calibrate."""
    monkeypatch.chdir(tmp_path)
    benches, operators = watch_benches(monkeypatch), []

    def launch(settings=None, **given):
        request = {"shots": 6, "calibration": "nominal", "settings": {"erasures": 2}} | given
        if settings:
            request["settings"] = request["settings"] | settings
        stack = ExitStack()
        window = stack.enter_context(app.running(app.Request(**request), store))
        operators.append(operator := Operator(qtbot, window, benches, stack.close))
        window.show()
        window.bar.full_speed.setChecked(True)
        operator.settle()
        return operator

    yield launch
    for operator in reversed(operators):
        operator.leave()
        operator.window.deleteLater()
    operators.clear()
    gc.collect()  # here, and not by chance in the next test's worker thread
