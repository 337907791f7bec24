"""What the operator is told when a piece of work ends."""

import logging

from labctl.controller.connection import Connection
from labctl.errors import InputError, RunError
from labctl.values.results import Results

BY_HAND = "The drive is off. Turn the bias down by hand."

_log = logging.getLogger(__name__)


def describe_fault(error: BaseException, connection: Connection, results: Results | None) -> str:
    """The cause, then what became of the rig, then of the run. An unsafe rig is told apart."""
    unsafe, rig = connection.left_unsafe, ""
    if connection.gauges.safe and not unsafe:
        rig = BY_HAND if connection.by_hand else "The rig was made safe"
    if isinstance(error, InputError | RunError | OSError):
        # The controller's own advice on resuming is for the command line.
        cause = str(error.__cause__ if results and isinstance(error.__cause__, RunError) else error)
    else:
        _log.error("Unexpected error", exc_info=error)
        cause = f"Unexpected error: {type(error).__name__}: {error}"
    parts = ["" if cause in unsafe else cause.replace(f" Also, {unsafe}", ""), rig]
    if results and not results.complete:
        parts.append(describe_stored(results))
    return " ".join(f"{part.rstrip('.')}." for part in parts if part)


def describe_stored(results: Results) -> str:
    return f"{results.shots} of {results.shots_requested} shots are stored."
