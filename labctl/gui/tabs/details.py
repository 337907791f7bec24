"""What produced a run: its settings and calibration, and its own log."""

from collections.abc import Iterable, Mapping
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QSplitter, QTreeWidget, QTreeWidgetItem

from labctl.gui.engine.bulletin import LOG_LINES
from labctl.gui.engine.shelf import local_time
from labctl.gui.forms import as_text
from labctl.gui.widgets import as_tip, log_view
from labctl.values.constants import figures
from labctl.values.results import Results


class Details(QSplitter):
    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Vertical)
        self.setChildrenCollapsible(False)
        self.settings, self.calibration = QTreeWidget(), QTreeWidget()
        tables = QSplitter()
        for tree, name in ((self.settings, "Settings"), (self.calibration, "Calibration")):
            tree.setHeaderLabels([name, ""])
            tables.addWidget(tree)
        self.calibration.setRootIsDecorated(False)
        self.log = log_view(LOG_LINES)
        self._logged = 0
        self.addWidget(tables)
        self.addWidget(self.log)
        self.setSizes([2000, 1000])

    def show_run(self, results: Results, manifest: Mapping[str, Any]) -> None:
        lever = results.calibration
        settings = {"protocol": results.protocol.name, **results.protocol.parameters}
        settings |= manifest.get("rig_settings", {})
        settings |= {key: manifest[key] for key in ("shots_requested", "keep", "seed")}
        settings |= {"begun": local_time(manifest["created"]), "folder": results.directory}
        settings |= {key: manifest.get(key, {}) for key in ("rig", "devices", "software")}
        constants = {each.label: each.text for each in figures(lever)}
        made = {lever.method.capitalize(): f"{lever.created.astimezone():%Y-%m-%d %H:%M}"}
        for tree, table in ((self.settings, settings), (self.calibration, made | constants)):
            tree.addTopLevelItems(_items(table))
            tree.resizeColumnToContents(0)
            tree.setColumnWidth(0, tree.columnWidth(0) + 24)

    def forget_run(self) -> None:
        for view in (self.settings, self.calibration, self.log):
            view.clear()
        self._logged = 0

    def show_events(self, events: list[dict[str, Any]]) -> None:
        new, self._logged = events[self._logged :], len(events)
        if lines := [
            f"{local_time(e.get('time'), '%m-%d %H:%M:%S')}  {e.get('message', '')}"
            for e in new[-LOG_LINES:]
        ]:
            self.log.appendPlainText("\n".join(lines))


def _items(table: Mapping[str, Any]) -> Iterable[QTreeWidgetItem]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            item = QTreeWidgetItem([key])
            item.addChildren(_items(value))
        else:
            item = QTreeWidgetItem([key, as_text(value)])
            item.setToolTip(1, as_tip(as_text(value)))
        yield item
