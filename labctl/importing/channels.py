"""Decide which trace of a file is I, Q, the drive monitor, x or time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from labctl.errors import InputError
from protocols import suggest
from protocols.cells import name_and_unit

TIME_ROLES = ("t", "t_s", "t_ms", "t_us", "t_ns")
ROLES = ("I", "Q", "drive", "x", *TIME_ROLES)

_USUAL_NAMES = {
    "I": ("i", "inphase", "signali", "contrasti", "channeli"),
    "Q": ("q", "quadrature", "signalq", "contrastq", "channelq"),
    "drive": ("drive", "monitor", "drivemonitor"),
    "x": ("x", "position", "deflection", "displacement"),
    "t": ("t", "time"),
    "t_s": ("xvalue",),  # LabVIEW's measurement files
}
_ROLE_OF = {name: role for role, names in _USUAL_NAMES.items() for name in names}
_USUAL_ORDER = {1: ("x",), 2: ("I", "Q"), 3: ("I", "Q", "drive")}


@dataclass(frozen=True)
class Choice:
    """The user's word on channels: names for some roles, or a role for every place, or nothing."""

    names: Mapping[str, str]
    order: tuple[str, ...] = ()

    @classmethod
    def parse(cls, channels: str | Mapping[str, str] | None) -> "Choice":
        if not channels:
            return cls({})
        if isinstance(channels, str):
            items = [item.partition("=") for item in channels.split(",")]
        else:
            items = [(role, "=", name) for role, name in channels.items()]
        if len({equals for _, equals, _ in items}) > 1:
            raise InputError(f"channels = {channels!r}: write either I=ai0,Q=ai1 or t_s,I,Q")
        roles = [_role(role.strip()) for role, _, _ in items]
        used = ["t" if role in TIME_ROLES else role for role in roles if role != "-"]
        if len(set(used)) < len(used):
            raise InputError(f"channels = {channels!r}: a role is given twice")
        if not items[0][1]:
            return cls({}, tuple(roles))
        return cls({role: item[2].strip() for role, item in zip(roles, items, strict=True)})

    def role_of(self, name: str) -> str | None:
        """The role of a trace with this name. `Dev1/ai0` also answers to `ai0`."""
        spellings = [name_and_unit(name)[0], name_and_unit(name.rpartition("/")[2])[0]]
        for role, wanted in self.names.items():
            if name_and_unit(wanted)[0] in spellings:
                return role
        usual = next((_ROLE_OF[each] for each in spellings if each in _ROLE_OF), None)
        timed = usual in TIME_ROLES and any(role in TIME_ROLES for role in self.names)
        return None if timed or usual in self.names else usual

    def finds_signal(self, names: Sequence[str]) -> bool:
        """Whether these traces are a shot, rather than settings stored beside the shots."""
        if self.order and len(names) == len(self.order):
            return True
        return any(self.role_of(name) in ("I", "Q", "x") for name in names)

    def assign(self, names: Sequence[str]) -> dict[str, int]:
        """The place of each role: I, Q and perhaps drive, or x; then time if there is one."""
        if self.order or not any(names):
            places = self._by_order(len(names))
        else:
            places = self._by_name(names)
        wants_x = "x" in places and ("x" in self.names or not {"I", "Q"} <= places.keys())
        if not wants_x and not {"I", "Q"} <= places.keys():
            found = f" among {_listed(names)}" if any(names) else ""
            raise InputError(
                f"found neither I and Q nor x{found}; "
                "set channels, such as I=NAME,Q=NAME,drive=NAME or x=NAME"
            )
        wanted = ("x",) if wants_x else ("I", "Q", "drive")
        return {role: places[role] for role in (*wanted, *TIME_ROLES) if role in places}

    def _by_order(self, count: int) -> dict[str, int]:
        order = self.order or (() if self.names else _USUAL_ORDER.get(count, ()))
        if len(order) != count:
            raise InputError(
                f"there are {count} channels; set channels to one role for each, in order, "
                "such as t_s,I,Q,- (a - skips one)"
            )
        return {role: place for place, role in enumerate(order)}

    def _by_name(self, names: Sequence[str]) -> dict[str, int]:
        places: dict[str, int] = {}
        for place, name in enumerate(names):
            if role := self.role_of(name):
                if role in places:
                    raise InputError(
                        f"both {names[places[role]]!r} and {name!r} could be {role}; set channels "
                        "to one role for each channel, in order, such as I,Q,-"
                    )
                places[role] = place
        for role, wanted in self.names.items():
            if role not in places:
                raise InputError(f"there is no channel {wanted!r}: {suggest(wanted, names)}")
        return places


def _role(word: str) -> str:
    for role in (*ROLES, "-"):
        if role.lower() == word.lower():
            return role
    raise InputError(f"channels: unknown role {word!r}: {suggest(word, ROLES)}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
