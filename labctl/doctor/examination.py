"""The order of the doctor's checks, and what each needs to have passed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from labctl.doctor.checks import Patient, Verdict
from labctl.errors import InputError, RunError, translated_errors
from labctl.rig.config import RigConfig

# Name, check, and the checks that it rests on.
Checks = tuple[tuple[str, Callable[[Patient], Verdict], tuple[str, ...]], ...]
_OPENING: Checks = (
    ("Board", Patient.open_board, ()),
    ("Bias source", Patient.open_bias, ()),
    ("DAQ", Patient.open_daq, ()),
    ("Gauge", Patient.open_gauge, ()),
    ("Pressure", Patient.pressure, ("Gauge",)),
)
CHECKS: Checks = (
    *_OPENING,
    ("Signal range", Patient.signal_range, ("DAQ",)),
    ("Board's inputs", Patient.board_inputs, ("Board", "Signal range")),
    ("Trigger", Patient.trigger, ("Board", "DAQ", "Bias source", "Pressure")),
    ("Drive monitor", Patient.monitor, ("Trigger", "Signal range")),
    ("Board's rate", Patient.board_rate, ("Drive monitor",)),
    ("Bias", Patient.raise_bias, ("Board", "Bias source", "Pressure", "Signal range")),
    ("Signal level", Patient.signal_level, ("Bias",)),
    ("Lever", Patient.lever, ("Signal level",)),
    ("Feedback sign", Patient.feedback_sign, ("Lever", "Board's rate", "Board's inputs")),
    ("Loop delay", Patient.loop_delay, ("Feedback sign",)),
)
# Someone may have left the lever plugged in, so the interlocks hold here too.
LOOPBACK: Checks = (
    *_OPENING,
    ("Loop-back", Patient.loop_back, ("DAQ", "Bias source", "Pressure")),
)


@dataclass(frozen=True)
class Finding:
    """A failure's `detail` says what to do."""

    check: str
    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    blocked_by: str | None = None
    """The failed check for which this one was skipped."""


def examine(
    config: RigConfig,
    seed: int | None = None,
    on_finding: Callable[[Finding], object] = lambda finding: None,
    *,
    loopback: bool = False,
) -> list[Finding]:
    """Run every check that earlier failures leave possible. The rig is left safe."""
    if loopback and config.daq.has_monitor:
        raise InputError("--loopback is for a Red Pitaya: this rig's drive monitor does its job")
    findings: list[Finding] = []

    def note(finding: Finding) -> None:
        findings.append(finding)
        on_finding(finding)

    patient = Patient(config, seed)
    # By name, the failed check that is to blame for each one that did not pass.
    blame: dict[str, str] = {}
    try:
        for name, check, needs in LOOPBACK if loopback else CHECKS:
            if name == "DAQ" and config.daq.lock_name is None:  # it is part of the board
                needs = ("Board",)
            if cause := next((blame[need] for need in needs if need in blame), None):
                blame[name] = cause
                note(Finding(name, "skipped", f"until '{cause}' passes", cause))
                continue
            try:
                with translated_errors():
                    note(Finding(name, *check(patient)))
            except RunError as error:
                blame[name] = name
                note(Finding(name, "failed", str(error)))
    finally:
        try:
            patient.close()
        except RunError as error:
            note(Finding("Closing", "failed", str(error)))
    return findings
