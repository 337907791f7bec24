"""A form for any flat pydantic model. The model alone decides what is valid."""

import math
import re
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QLineEdit, QWidget

from labctl.gui.engine.bulletin import sentence
from labctl.gui.widgets import DropDown, Text, set_tip, set_tone

Editor = QLineEdit | QCheckBox | QComboBox


class Form(QWidget):
    """Keys are those of `--set`, with `prefix` in front."""

    edited = pyqtSignal(arguments=[])

    def __init__(
        self,
        model: type[BaseModel],
        prefix: str = "",
        usual: Mapping[str, Any] | None = None,
        described: bool = False,
    ) -> None:
        """`usual` replaces the model's defaults. `described` writes out each field's tool tip."""
        super().__init__()
        self.editors: dict[str, Editor] = {}
        self.complaints: dict[str, Text] = {}
        self._usual: dict[str, Any] = {}
        grid = self.grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(4)
        grid.setColumnStretch(3 if described else 1, 1)
        for index, (name, field) in enumerate(model.model_fields.items()):
            key = prefix + name
            self._usual[key] = (usual or {}).get(name, field.default)
            editor = self.editors[key] = self._editor(field)
            label, unit = Text(name), Text(unit_of(field), "muted")
            for place, widget in enumerate((label, editor, unit)):
                set_tip(widget, field.description or "")
                grid.addWidget(widget, 2 * index, place)
            editor.setAccessibleName(name)
            if described:
                editor.setFixedWidth(110)
                about = Text(sentence(field.description or ""), "muted", wrap=True)
                grid.addWidget(about, 2 * index, 3)
            self.complaints[key] = Text(tone="fault", wrap=True)
            grid.addWidget(self.complaints[key], 2 * index + 1, 0, 1, 4 if described else 3)
        self.set_values({})

    def _editor(self, field: FieldInfo) -> Editor:
        if field.annotation is bool:
            box = QCheckBox()
            box.clicked.connect(self.edited)
            return box
        if get_origin(field.annotation) is Literal:
            choice = DropDown(map(str, get_args(field.annotation)))
            choice.activated.connect(self.edited)
            return choice
        line = QLineEdit()
        line.textEdited.connect(self.edited)
        return line

    def set_values(self, values: Mapping[str, Any]) -> None:
        """What is not given goes back to its usual value."""
        given = {key.casefold(): value for key, value in values.items()}
        for key, editor in self.editors.items():
            text = as_text(given.get(key.casefold(), self._usual[key]))
            if isinstance(editor, QCheckBox):
                editor.setChecked(is_on(text))
            elif isinstance(editor, QComboBox):
                editor.setCurrentText(text)
            else:
                editor.setText(text)

    def values(self) -> dict[str, Any]:
        """Only those that differ from the usual ones."""
        changed = {}
        for key, editor in self.editors.items():
            if isinstance(editor, QCheckBox):
                value = editor.isChecked()
            else:
                text = editor.currentText() if isinstance(editor, QComboBox) else editor.text()
                value = from_text(text)
            if as_text(value) != as_text(self._usual[key]):
                changed[key] = value
        return changed

    def complain(self, message: str) -> str:
        """Put each line of `message` under the field that it names, and return the other lines."""
        lines = message.splitlines()
        for key, editor in self.editors.items():
            pattern = re.compile(rf"(?:^|: ){re.escape(key)}(?: = .*?)?: (.*)")
            found = {line: match[1] for line in lines if (match := pattern.search(line))}
            lines = [line for line in lines if line not in found]
            self.complaints[key].say("\n".join(map(sentence, found.values())))
            set_tone(editor, "fault" if found else "")
        return "\n".join(lines)


class NumberEdit(QLineEdit):
    """Keeps what is typed. A spin box would quietly put back its last good value."""

    def value(self) -> Any:
        return from_text(self.text())

    def setValue(self, value: int) -> None:
        self.setText(str(value))


def unit_of(field: FieldInfo) -> str:
    extra = field.json_schema_extra
    return str(extra.get("unit", "")) if isinstance(extra, dict) else ""


def is_on(value: Any) -> bool:
    return as_text(value).casefold() in ("true", "1", "on", "yes", "y", "t")


def as_text(value: Any) -> str:
    if value is None:
        return "off"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple | list):
        return ", ".join(map(str, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def from_text(text: str) -> Any:
    """A number where the text is one. All else goes on as typed, for the model to judge."""
    for kind in (int, float):
        try:
            if math.isfinite(number := kind(text)):
                return number
        except (ValueError, OverflowError):
            continue
    return text.strip()
