"""The `--channels` that a file probably needs. What is a guess is said to be one."""

import re
from dataclasses import dataclass

import numpy as np

from labctl.errors import InputError
from labctl.importing.channels import ChannelChoice
from labctl.importing.shot import Group, Samples, is_a_clock
from labctl.importing.timing import LONGEST_STEP_S
from labctl.importing.units import NANOMETRES, VOLTS
from protocols import ProtocolError
from protocols.cells import SECONDS

_PEEK = 50_000


@dataclass(frozen=True)
class Hint:
    channels: str
    condition: str
    """What must be true for it to be right."""

    def __str__(self) -> str:
        channels = (
            self.channels if re.fullmatch(r"[\w,=/.-]+", self.channels) else f'"{self.channels}"'
        )
        joint = "=" if channels.startswith("-") else " "  # or it would be taken for an option
        return f"If {self.condition}, give --channels{joint}{channels}"


def peek(group: Group, place: int) -> Samples | None:
    """The first samples of a trace, or None if they are not numbers."""
    try:
        values = np.asarray(group.read([place])[0][:_PEEK])
    except (InputError, ProtocolError):
        return None
    return values if values.dtype.kind in "iuf" and values.size > 1 else None


def find_hint(group: Group, choice: ChannelChoice) -> Hint | None:
    """A position is proposed only with its unit, so that volts cannot be read as nm."""
    traces = group.traces[:16]
    peeks = [peek(group, place) for place in range(len(traces))]
    called = [repr(t.name) if t.name else f"channel {n}" for n, t in enumerate(traces, 1)]
    named = choice.roles(traces)
    clocks = [n for n, values in enumerate(peeks) if values is not None and is_a_clock(values)]
    roles: dict[int, str] = {}
    conditions = []
    if clocks and traces[place := clocks[0]].unit not in SECONDS:
        values = np.asarray(peeks[place], float)
        step = (values[-1] - values[0]) / (values.size - 1)
        if step != 1:  # or else it only counts the samples
            in_seconds = step < LONGEST_STEP_S
            roles[place] = "t_s" if in_seconds else "t_UNIT"
            unit = "seconds" if in_seconds else "the UNIT s, ms, us or ns"
            conditions.append(f"{called[place]} is time in {unit}")

    free = [n for n, v in enumerate(peeks) if v is not None and n not in clocks and np.ptp(v) > 0]
    known = {role: n for n in free if (role := named[n])}
    lengths = [n for n in free if traces[n].unit in (*NANOMETRES, "sigma0")]
    volts = [n for n in free if traces[n].unit in (*VOLTS, "", "counts") and named[n] != "drive"]
    if {"I", "Q"} <= known.keys() or "x" in known:
        unit = choice.units.get("x", "")
        roles |= {n: f"x_{unit}" if role == "x" and unit else role for role, n in known.items()}
    elif lengths:
        roles[lengths[0]] = "x"
        conditions.append(f"{called[lengths[0]]} is the position")
    elif len(volts) > 1:
        roles |= {volts[0]: "I", volts[1]: "Q"}
        conditions.append(f"{called[volts[0]]} is I and {called[volts[1]]} is Q")
    elif volts and named[volts[0]] not in ("I", "Q"):
        has_unit = traces[volts[0]].unit in VOLTS
        roles[volts[0]] = "x" if has_unit else "x_UNIT"
        unit = "as a voltage" if has_unit else "in the UNIT nm, m, V or sigma0"
        conditions.append(f"{called[volts[0]]} is the position {unit}, and not one of I and Q")
    else:
        return None
    if not conditions:
        return None
    names = [trace.name for trace in traces]
    is_usable = all(names[n] and names.count(names[n]) == 1 for n in roles) and not any(
        set(names[n]) & set(',="$`\\!') for n in roles
    )
    if is_usable and all(named[n] == "t" for n in clocks[:1]):
        channels = ",".join(f"{role}={names[n]}" for n, role in sorted(roles.items()))
    else:
        roles = {n: "t" for n in clocks if named[n] == "t"} | roles
        channels = ",".join(roles.get(n, "-") for n in range(len(group.traces)))
    return Hint(channels, ", and ".join(conditions))
