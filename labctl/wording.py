"""Numbers and names as people read them, the same in the terminal, the window and reports."""

import math

from protocols import Protocol
from protocols.averages import Averages
from protocols.jarzynski import ALARMING


def describe_protocol(protocol: Protocol) -> str:
    """Its name, with every parameter that is not off."""
    values = ", ".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in protocol.parameters.items()
        if value is not None
    )
    return f"{protocol.name} ({values})" if values else protocol.name


def describe_jarzynski(results: Averages) -> str:
    """Nothing, for a protocol that the check says nothing of."""
    if results.jarzynski_verdict == "does not apply":
        return ""
    found = "none"
    if results.jarzynski is not None:
        found = format_estimate(results.jarzynski, results.jarzynski_se or 0.0)
    flag, note = "WARNING. " * (results.jarzynski_verdict in ALARMING), results.jarzynski_note
    return f"{flag}Jarzynski check, <exp(-W)> of the first operation: {found}. {note}"


def one_line(text: str) -> str:
    """Users' text with nothing in it that a terminal or a figure would act on."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def format_duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1e3:.4g} ms"
    if seconds < 100:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def format_estimate(value: float, error: float) -> str:
    """To two digits of the error."""
    if not math.isfinite(value):
        return "none"
    if not (math.isfinite(error) and error > 0):
        return f"{value:.4g}"
    digits = min(max(1 - math.floor(math.log10(error)), 0), 9)
    return f"{value:z.{digits}f} ± {error:.{digits}f}"
