"""A protocol in physical units: lengths in sigma0, energies in kT, times in seconds."""

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocols.errors import ProtocolError

Floats = NDArray[np.float64]

STORED_VERSION = 1
MAX_ROWS = 2_000_000
MAX_OPERATIONS = 100_000
MAX_DURATION_S = 3600.0

COLUMNS = ("t_s", "x0", "x1", "damping")
_MOST_ROWS_AS_LISTS = 10_000


def potential(x: ArrayLike, x0: ArrayLike, x1: ArrayLike) -> Floats:
    """U in kT for wells at -x1 and +x1 that meet at the threshold x0. Arguments broadcast.

    U is continuous at x0, and the well on the side of x0 that holds x = 0 has its bottom at 0.
    """
    x, x0, x1 = (np.asarray(value, dtype=float) for value in (x, x0, x1))
    return x**2 / 2 + x1**2 / 2 - x1 * np.abs(x - x0) + x1 * np.abs(x0)


@dataclass(frozen=True)
class Operation:
    """One logical step. State 0 is x < 0 and state 1 is x > 0.

    It succeeds if x stays in state `target` from `judge_from_s` to `judge_until_s`, which may be
    one instant. With no target it always succeeds.
    """

    start_s: float
    end_s: float
    target: int | None
    judge_from_s: float
    judge_until_s: float

    def __post_init__(self) -> None:
        if self.target not in (0, 1, None):
            raise ProtocolError(f"an operation's target must be 0 or 1, not {self.target!r}")
        if not 0 <= self.start_s <= self.judge_from_s <= self.judge_until_s <= self.end_s:
            raise ProtocolError(f"the times of {self} are negative or out of order")
        if self.start_s == self.end_s:
            raise ProtocolError("an operation must last longer than 0 ms")


@dataclass(frozen=True, eq=False, kw_only=True)
class Protocol:
    """The controls over one shot, with the operations to judge.

    The controls are linear between rows and a repeated time is a jump. Before t = 0 and from
    `duration_s` on they are the resting ones. `damping` is 1/Q of the feedback's own friction.
    `initial` is the state in which shots start; "both" means 0 and 1 equally often.
    """

    name: str
    t_s: Floats = field(repr=False)
    x0: Floats = field(repr=False)
    x1: Floats = field(repr=False)
    damping: Floats = field(repr=False)
    operations: tuple[Operation, ...] = field(repr=False)
    rest_x0: float
    rest_x1: float
    initial: Literal["both", 0, 1] = "both"
    hysteresis: float = 0.0
    description: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in COLUMNS:
            column = np.array(getattr(self, name), dtype=float)
            column.flags.writeable = False
            object.__setattr__(self, name, column)
        for name in ("rest_x0", "rest_x1", "hysteresis"):
            object.__setattr__(self, name, float(getattr(self, name)))
            if not math.isfinite(getattr(self, name)):
                raise ProtocolError(f"{name} is {getattr(self, name)}; it must be a finite number")
        if self.initial not in ("both", 0, 1):
            raise ProtocolError(f'initial must be 0, 1 or "both", not {self.initial!r}')
        object.__setattr__(self, "operations", tuple(self.operations))
        self._check_rows()
        self._check_operations()

    def _check_rows(self) -> None:
        if self.t_s.ndim != 1 or any(c.shape != self.t_s.shape for c in self.arrays().values()):
            raise ProtocolError("t_s, x0, x1 and damping must be flat arrays of one length")
        check_size(rows=len(self.t_s), operations=len(self.operations))
        for name, column in self.arrays().items():
            if len(bad := np.flatnonzero(~np.isfinite(column))):
                raise ProtocolError(f"{name} is {column[bad[0]]} in row {bad[0] + 1}")
        if len(back := np.flatnonzero(np.diff(self.t_s) < 0)):
            raise ProtocolError(f"time goes backwards in row {back[0] + 2}")
        if len(self.t_s) < 2 or self.t_s[0] != 0 or self.duration_s == 0:
            raise ProtocolError("a protocol must start at t = 0 and last longer than 0 ms")
        check_size(duration_s=self.duration_s)

    def _check_operations(self) -> None:
        free_from_s = 0.0
        for number, operation in enumerate(self.operations, 1):
            if operation.start_s < free_from_s:
                raise ProtocolError(f"operation {number} starts before the previous one ends")
            free_from_s = operation.end_s
        if free_from_s > self.duration_s:
            raise ProtocolError("the last operation ends after the protocol")

    @property
    def duration_s(self) -> float:
        return float(self.t_s[-1])

    def at(self, t_s: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """x0, x1 and damping at these times. At a jump, the value after it."""
        t_s = np.asarray(t_s, dtype=float)
        inside = (t_s >= 0) & (t_s < self.duration_s)
        t_s = np.where(inside, t_s, 0.0)
        row = np.searchsorted(self.t_s, t_s, side="right") - 1
        share = (t_s - self.t_s[row]) / (self.t_s[row + 1] - self.t_s[row])

        def control(column: Floats, rest: float) -> Floats:
            return np.where(inside, column[row] + share * (column[row + 1] - column[row]), rest)

        return (
            control(self.x0, self.rest_x0),
            control(self.x1, self.rest_x1),
            control(self.damping, 0.0),
        )

    def arrays(self) -> dict[str, Floats]:
        """The four columns by name. With `header()` they are the whole protocol."""
        return {name: getattr(self, name) for name in COLUMNS}

    def header(self) -> dict[str, Any]:
        """Everything but the columns, JSON-safe."""
        return {
            "version": STORED_VERSION,
            "name": self.name,
            "description": self.description,
            "parameters": dict(self.parameters),
            "rest_x0": self.rest_x0,
            "rest_x1": self.rest_x1,
            "initial": self.initial,
            "hysteresis": self.hysteresis,
            "operations": [dict(vars(operation)) for operation in self.operations],
        }

    def to_dict(self) -> dict[str, Any]:
        """The whole protocol, JSON-safe and exact. Long columns are packed into text."""
        return self.header() | {name: _pack(column) for name, column in self.arrays().items()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Protocol":
        """Undo `to_dict()`. Also takes `header() | arrays()`."""
        try:
            fields = dict(stored)
            if (version := fields.pop("version")) > STORED_VERSION:
                raise ProtocolError(
                    f"the stored protocol has version {version}, and this labctl reads up to "
                    f"version {STORED_VERSION}; update labctl"
                )
            fields["operations"] = [Operation(**each) for each in fields["operations"]]
            return cls(**fields | {name: _unpack(fields[name]) for name in COLUMNS})
        except ProtocolError:
            raise
        except (KeyError, TypeError, ValueError, zlib.error) as error:
            raise ProtocolError(f"the stored protocol is damaged: {error!r}") from error

    def fingerprint(self) -> str:
        """SHA-256 of what is played and judged. Names and wording do not count."""
        header = self.header()
        played = [header[k] for k in ("rest_x0", "rest_x1", "initial", "hysteresis", "operations")]
        digest = hashlib.sha256(json.dumps(played, sort_keys=True).encode())
        for column in self.arrays().values():
            digest.update((column + 0.0).astype("<f8").tobytes())  # adding 0 turns -0 into 0
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Protocol):
            return NotImplemented
        return self.header() == other.header() and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in COLUMNS
        )

    def __hash__(self) -> int:
        return hash((self.name, len(self.t_s), self.duration_s))


def check_size(*, rows: float = 0, operations: float = 0, duration_s: float = 0) -> None:
    """Refuse a protocol beyond the stated limits. Call it before allocating one."""
    for size, limit, unit in (
        (operations, MAX_OPERATIONS, "operations"),
        (rows, MAX_ROWS, "rows"),
        (duration_s, MAX_DURATION_S, "s"),
    ):
        if size > limit:
            raise ProtocolError(
                f"the protocol comes to {size:,.12g} {unit}; the limit is {limit:,.0f} {unit}"
            )


def without_idle_rows(rows: Floats) -> Floats:
    """Of (time, controls...) rows at one time keep the first, and the last if it differs."""
    later = np.diff(rows[:, 0]) > 0
    rows = rows[np.r_[True, later] | np.r_[later, True]]
    return rows[np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]]


def _pack(column: Floats) -> list[float] | str:
    if len(column) <= _MOST_ROWS_AS_LISTS:
        return column.tolist()
    return base64.b64encode(zlib.compress(column.astype("<f8").tobytes(), 1)).decode("ascii")


def _unpack(column: Any) -> Any:
    if not isinstance(column, str):
        return column
    return np.frombuffer(zlib.decompress(base64.b64decode(column)), dtype="<f8")
