"""Decide which trace of a file is I, Q, the drive monitor, x or time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from labctl.errors import InputError
from labctl.importing.shot import Trace
from labctl.importing.units import NANOMETRES, POSITIONS
from protocols import suggest
from protocols.cells import SECONDS, name_and_unit, plain_unit

SIGNALS = ("I", "Q", "x")

_USUAL_NAMES = {
    "I": ("i", "inphase", "signali", "contrasti", "channeli"),
    "Q": ("q", "quadrature", "signalq", "contrastq", "channelq"),
    "drive": ("drive", "monitor", "drivemonitor"),
    "x": ("x", "position", "deflection", "displacement"),
    "t": ("t", "time", "xvalue", "xaxis", "second", "seconds", "zeit", "temps"),
}
_ROLE_OF = {name: role for role, names in _USUAL_NAMES.items() for name in names}
_USUAL_ORDER = {1: ("x",), 2: ("I", "Q"), 3: ("I", "Q", "drive")}
_UNITS_OF = {"t": SECONDS, "x": POSITIONS}
_is_capital_x = re.compile(r"(?:.*/)?X(?![^\W_])").match


class UnknownChannelsError(InputError):
    """The file does not say which channel is which."""


@dataclass(frozen=True)
class Assignment:
    """Places among a shot's traces, by role: I, Q and perhaps drive, or x."""

    signals: dict[str, int]
    axes: dict[str, int]
    """The time channel of each signal that has one."""
    axis_is_a_guess: bool = False


@dataclass(frozen=True)
class ChannelChoice:
    """The user's word on channels: names for some roles, or a role for every place, or nothing."""

    names: Mapping[str, str] = field(default_factory=dict)
    order: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, channels: str | Mapping[str, str] | None) -> "ChannelChoice":
        if not channels:
            return cls()
        if isinstance(channels, str):
            items = [item.partition("=") for item in channels.split(",")]
        else:
            items = [(role, "=", name) for role, name in channels.items()]
        if len({equals for _, equals, _ in items}) > 1:
            raise InputError(f"channels = {channels!r}: write either I=ai0,Q=ai1 or t_s,I,Q")
        parsed = [_role_and_unit(word.strip()) for word, _, _ in items]
        roles, units = [role for role, _ in parsed], dict(parsed)
        is_order = not items[0][1]
        used = [role for role in roles if role != "-" and not (is_order and role == "t")]
        if len(set(used)) < len(used):
            raise InputError(f"channels = {channels!r}: a role is given twice")
        if is_order:
            return cls({}, tuple(roles), units)
        return cls({r: item[2].strip() for r, item in zip(roles, items, strict=True)}, (), units)

    def role_of(self, name: str) -> str | None:
        """The role that this name suggests. `Dev1/ai0` also answers to `ai0`, `a/x` to `a.x`."""
        parts = name.split("/")
        spellings = [name_and_unit("/".join(parts[n:]))[0] for n in range(len(parts))]
        for role, wanted in self.names.items():
            if {name_and_unit(w)[0] for w in (wanted, wanted.replace(".", "/"))} & set(spellings):
                return role
        usual = next((_ROLE_OF[each] for each in spellings if each in _ROLE_OF), None)
        return None if usual in self.names else usual

    def roles(self, traces: Sequence[Trace]) -> list[str | None]:
        """Each trace's role, by its name and unit."""
        roles = [self.role_of(trace.name) for trace in traces]
        has_time = "t" in roles or "t" in self.names
        for place, (trace, role) in enumerate(zip(traces, roles, strict=True)):
            # Oscilloscopes call time X, and lock-in amplifiers call a quadrature so.
            is_x = role == "x" and "x" not in self.names
            if trace.unit in SECONDS and not has_time and (is_x or (place == 0 and not role)):
                roles[place] = "t"
            elif is_x and _is_capital_x(trace.name) and trace.unit not in (*NANOMETRES, "sigma0"):
                is_alone = len(traces) - roles.count("t") == 1
                roles[place] = role if is_alone else None
        return roles

    def finds_signal(self, traces: Sequence[Trace]) -> bool:
        """Whether these traces are a shot, rather than settings stored beside the shots."""
        roles = self.roles(traces)
        if self.order and len(self.order) in (len(roles), len(roles) - roles.count("t")):
            return roles.count("t") < len(roles)
        return any(role in SIGNALS for role in roles)

    def assign(self, traces: Sequence[Trace]) -> Assignment:
        names = [trace.name for trace in traces]
        roles = self.roles(traces)
        if self.order or not any(names):
            roles = self._by_order(roles)
        else:
            self._check_names(names, roles)
        places = {role: place for place, role in enumerate(roles) if role}
        wants_x = "x" in places and ("x" in self.names or not {"I", "Q"} <= places.keys())
        if not wants_x and not {"I", "Q"} <= places.keys():
            found = f" among {_listed(names)}" if any(names) else ""
            raise UnknownChannelsError(f"found neither I and Q nor x{found}")
        wanted = ("x",) if wants_x else ("I", "Q", "drive")
        signals = {role: places[role] for role in wanted if role in places}
        times = [place for place, role in enumerate(roles) if role == "t"]
        if not times and roles[0] is None and _is_capital_x(names[0]):
            return Assignment(signals, dict.fromkeys(signals, 0), axis_is_a_guess=True)
        # Of several time channels, each serves the channels that follow it.
        axes = {
            role: max((time for time in times if time < place), default=times[0])
            for role, place in signals.items()
            if times
        }
        return Assignment(signals, axes)

    def _by_order(self, named: list[str | None]) -> list[str | None]:
        """Time channels that the file names need not be listed, and a last - may be surplus."""
        everything = list(range(len(named)))
        untimed = [place for place in everything if named[place] != "t"]
        with_one_time = sorted({*untimed, named.index("t")}) if "t" in named else everything
        order = self.order or (() if self.names else _USUAL_ORDER.get(len(untimed), ()))
        if order[:1] in (("t",), ("-",)) and len(order) - order[1:].count("-") > len(named):
            order = order[1:]  # for a time column that is there, but empty
        needed = max((n for n, role in enumerate(order, 1) if role != "-"), default=0)
        readings = []
        for places in (everything, with_one_time, untimed):
            if 0 < needed <= len(places) <= len(order):
                roles = dict(enumerate(named)) | dict(zip(places, order, strict=False))
                readings.append(list(roles.values()))
        if not readings:
            raise UnknownChannelsError(
                f"there are {len(named)} channels, and --channels must give each its role, in "
                "order (a - skips one)"
            )
        pairs = (zip(named, roles, strict=True) for roles in readings)
        clashes = [sum(was == "t" and now in SIGNALS for was, now in each) for each in pairs]
        return readings[clashes.index(min(clashes))]

    def _check_names(self, names: Sequence[str], roles: Sequence[str | None]) -> None:
        for place, role in enumerate(roles):
            first = roles.index(role)
            is_own_axis = role == "t" and first == 0 and roles[place - 1] != "t"
            if role and first < place and not (is_own_axis and place + 1 < len(roles)):
                raise InputError(
                    f"both {names[first]!r} and {names[place]!r} could be {role}; give --channels "
                    "one role for each channel, in order, such as I,Q,-"
                )
        for role, wanted in self.names.items():
            if role not in roles:
                raise InputError(f"there is no channel {wanted!r}: {suggest(wanted, names)}")


def _role_and_unit(word: str) -> tuple[str, str]:
    name, _, unit = word.partition("_")
    for role in (*_USUAL_NAMES, "-"):
        if role.lower() == name.lower():
            if unit and plain_unit(unit) not in _UNITS_OF.get(role, ()):
                units = ", ".join(f"{role}_{each}" for each in _UNITS_OF.get(role, ())) or role
                raise InputError(f"channels: in place of {word!r}, write one of {units}")
            return role, plain_unit(unit)
    raise InputError(f"channels: unknown role {word!r}: {suggest(word, _USUAL_NAMES)}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
