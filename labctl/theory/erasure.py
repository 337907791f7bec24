"""What the models describe: the built-in erasure, on a given lever."""

import math
from dataclasses import dataclass
from functools import cache
from numbers import Integral

from labctl.errors import InputError
from protocols import Protocol, ProtocolError, Recipe, load

HOLD_MS = 2.0
"""From the end of the translation to the next merge."""
JUDGED_MS = 1.5
"""The last part of the hold, in the double well."""

_PROTOCOL_KEYS = ("tau_ms", "erasures", "X1", "relax_ms", "cold_Q")
# Far wider than any experiment, and narrow enough that no formula overflows.
_LEAST, _MOST = 1e-6, 1e9
_MOST_ERASURES = 100_000


@dataclass(frozen=True, kw_only=True)
class Erasure:
    """The keys of `repeated-erasure`, with the lever's f0 and Q. The defaults are the paper's."""

    tau_ms: float = 6.0
    erasures: int = 45
    X1: float = 5.0
    relax_ms: float = 0.0
    cold_Q: float | None = None
    f0_hz: float = 1350.0
    Q: float = 90.0

    def __post_init__(self) -> None:
        for name in ("tau_ms", "X1", "relax_ms", "cold_Q", "f0_hz", "Q"):
            value, least = getattr(self, name), 0 if name == "relax_ms" else _LEAST
            if value is not None and not least <= value <= _MOST:
                raise InputError(f"{name} is {value}; the models need {least:g} to {_MOST:g}")
        if not isinstance(self.erasures, Integral) or not 1 <= self.erasures <= _MOST_ERASURES:
            raise InputError(
                f"erasures is {self.erasures}; it must be a whole number, 1 to {_MOST_ERASURES}"
            )

    @property
    def rad_per_ms(self) -> float:
        """omega0, which turns milliseconds into the models' unit of time."""
        return 2e-3 * math.pi * self.f0_hz

    @property
    def period_ms(self) -> float:
        """The length of one erasure."""
        return 2 * self.tau_ms + self.relax_ms + HOLD_MS

    @property
    def speed(self) -> float:
        """The paper's v1: the speed of the wells' centres, in sigma0 omega0."""
        return self.X1 / (self.rad_per_ms * self.tau_ms)

    @property
    def barrier_kT(self) -> float:
        return self.X1**2 / 2

    @property
    def cold_friction(self) -> float:
        """1/Q of the bath and the feedback together, from a merge's end to its erasure's end."""
        return 1 / self.Q + (1 / self.cold_Q if self.cold_Q else 0)

    @property
    def cold_temperature(self) -> float:
        """Where that friction leads: below T0, because the feedback's share brings no noise."""
        return 1 / (self.Q * self.cold_friction)


def erasure_of(protocol: Protocol, *, f0_hz: float, Q: float) -> Erasure | None:
    """The erasure that `protocol` plays, or None if it plays anything else.

    Names prove nothing, since users copy and edit the built-ins. So the built-in is made again
    from the protocol's parameters, and must play and judge the same.
    """
    if not protocol.parameters.keys() >= set(_PROTOCOL_KEYS):
        return None
    values = {key: protocol.parameters[key] for key in _PROTOCOL_KEYS}
    try:
        built_in = _recipe().build(values, f0_hz=f0_hz, Q=Q)
        erasure = Erasure(**built_in.parameters, f0_hz=f0_hz, Q=Q)
    except (ProtocolError, InputError):
        return None
    return erasure if built_in.fingerprint() == protocol.fingerprint() else None


@cache
def _recipe() -> Recipe:
    return load("repeated-erasure")
