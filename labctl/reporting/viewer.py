"""What values show of themselves, in a notebook above all. See `labctl.values.views`.

Labels are wanted by every command, so Matplotlib is imported only for what needs it.
"""

from typing import Any

from labctl.catalogue.labels import Identity
from labctl.reporting import labelled
from labctl.reporting.tables import Table, card, headline_rows, marks
from labctl.values import constants
from labctl.values.calibration import Calibration
from labctl.values.results import Results
from labctl.values.shots import SingleShot
from labctl.wording import describe_jarzynski


def label(value: Results) -> str:
    return Identity.of(value).label


def html(value: Results | Calibration) -> str:
    if isinstance(value, Calibration):
        rows = [[constant.label, constant.text] for constant in constants.figures(value)]
        rig = "SIMULATED rig" if value.simulated else "real rig"
        title = f"Calibration of a {rig}, {value.method}, {value.created:%Y-%m-%d %H:%M %Z}"
        return card(title, Table([], rows))
    shown = [["Shots", str(value.shots)], *headline_rows(value, value.protocol).values()]
    lines = [describe_jarzynski(value), *(f"Note: {note.text}" for note in value.notes)]
    return card(" · ".join(filter(None, [value.label, marks(value)])), Table([], shown), lines)


def figures(value: Results | Calibration | SingleShot) -> dict[str, Any]:
    from labctl.reporting import plotting

    if isinstance(value, Calibration):
        return plotting.of_calibration(value)
    return plotting.of_shot(value) if isinstance(value, SingleShot) else plotting.of_results(value)


def dataset(value: Results | Calibration | SingleShot) -> Any:
    about: dict[str, Any] = {"simulated": value.simulated}
    if isinstance(value, SingleShot):
        return labelled.dataset(labelled.of_shot(value), about | {"shot": value.number})
    if isinstance(value, Results):
        about |= {"label": value.label, "jarzynski_verdict": value.jarzynski_verdict}
        return labelled.dataset(labelled.of_results(value), about)
    variables, units = {}, {}
    for constant in constants.figures(value):
        stored = {"": getattr(value, constant.key), "_se": value.errors.get(constant.key)}
        for end, number in stored.items():
            if number is not None:
                variables[constant.key + end] = (), number
                units[constant.key + end] = _STORED_UNITS.get(constant.unit, constant.unit)
    return labelled.dataset(variables, about | {"created": value.created.isoformat()}, units)


_STORED_UNITS = {"fm/√Hz": "m/√Hz", "mrad": "rad", "": "1"}
