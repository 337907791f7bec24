"""The rig at a glance: bias, pressure, interlocks, and the age of calibration and data."""

import math
import time
from datetime import UTC, datetime

from PyQt6.QtWidgets import QGridLayout, QWidget

from labctl.gui.engine.bulletin import Frame
from labctl.gui.session import Session
from labctl.gui.widgets import OneLine, Text
from labctl.sequencer import State

_ROWS = ("Name", "Bias", "Pressure", "Interlocks", "Calibration", "Data")


class RigPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.values = {name: OneLine() for name in _ROWS}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(3)
        grid.setHorizontalSpacing(12)
        grid.setColumnStretch(1, 1)
        grid.addWidget(Text("Rig", "heading"), 0, 0)
        for index, (name, value) in enumerate(self.values.items(), 1):
            grid.addWidget(Text(name, "muted"), index, 0)
            grid.addWidget(value, index, 1)

    def refresh(self, frame: Frame | None) -> None:
        session, values = self._session, self.values
        config, gauges = session.config, session.bulletin.gauges
        problems = gauges.problems or {}
        paused = session.bulletin.status.state is State.PAUSED  # nothing is read meanwhile
        age, tone = (" before the pause", "muted") if paused else ("", "")
        values["Name"].say(config.name + ("" if gauges.connected else " (not connected)"))

        if session.worker.left_unsafe and not gauges.connected:
            values["Bias"].say("may still be on", "fault")
        elif config.bias is None:
            values["Bias"].say(f"set by hand, to {config.setup.bias_v:g} V", "warning")
        elif gauges.safe:
            values["Bias"].say("off; the rig is safe", "good")
        elif math.isnan(gauges.bias_v):
            values["Bias"].say("changing" if gauges.ramping else "unknown", "warning")
        else:
            values["Bias"].say(
                f"{gauges.bias_v:.1f} V{age}", "fault" if "bias" in problems else tone
            )

        pressure = "no reading" if config.gauge else "no gauge"
        if not math.isnan(gauges.pressure_mbar):
            pressure = f"{gauges.pressure_mbar:.3g} mbar{age}"
        values["Pressure"].say(pressure, "fault" if "pressure" in problems else tone)

        if paused:
            values["Interlocks"].say("not watched in a pause", "warning")
        elif problems:
            values["Interlocks"].say(f"tripped: {', '.join(problems)}", "fault")
        elif gauges.problems is None:
            values["Interlocks"].say("watched during a run", "")
        else:
            values["Interlocks"].say(f"clear; light {gauges.light:.0%}", "good")

        if known := session.calibration:
            age_s = (datetime.now(UTC) - known.calibration.created).total_seconds()
            values["Calibration"].say(f"{known.calibration.method}, {describe_age(age_s)}")
        else:
            values["Calibration"].say("Start will measure one")

        if frame is None or not frame.results.shots:
            values["Data"].say("none yet")
        elif frame.record_ended_s is None:
            values["Data"].say("stored, not live")
        else:
            age_s = time.monotonic() - frame.record_ended_s
            values["Data"].say(f"shot {frame.results.shots}, {describe_age(age_s)}")


def describe_age(age_s: float) -> str:
    for unit, length_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if age_s >= 2 * length_s:
            return f"{age_s // length_s:.0f} {unit} ago"
    return f"{max(age_s, 0) // 1:.0f} s ago"
