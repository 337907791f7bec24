"""What the operator is told when a piece of work ends."""

import logging

from labctl.errors import InputError, RunError
from labctl.gui.engine.bulletin import sentence
from labctl.values.results import Results
from labctl.wording import format_estimate

BY_HAND = "The drive is off. Turn the bias down by hand."

_log = logging.getLogger(__name__)


def describe_fault(error: BaseException, rig: str, results: Results | None) -> str:
    """The cause, then what became of the rig, which is `rig`, then what became of the run."""
    if isinstance(error, InputError | RunError | OSError):
        # The sequencer's own advice on resuming is for the command line.
        cause = str(error.__cause__ if results and isinstance(error.__cause__, RunError) else error)
    else:
        _log.error("Unexpected error", exc_info=error)
        cause = f"Unexpected error: {type(error).__name__}: {error}"
    parts = ["" if cause in rig else cause, sentence(rig)]
    if results and not results.complete:
        parts.append(describe_stored(results))
    return " ".join(f"{part.rstrip('.')}." for part in parts if part)


def describe_stored(results: Results) -> str:
    return f"{results.shots} of {results.shots_requested} shots are stored."


def describe_outcome(results: Results) -> str:
    if not results.complete:
        return f"{results.shots} of {results.shots_requested} shots"
    success = format_estimate(results.success_rate[-1], results.success_rate_se[-1])
    work = format_estimate(results.work_sat_kT, results.work_sat_kT_se)
    return f"success {success}, work {work}{'' if work == 'none' else ' kT'}"
