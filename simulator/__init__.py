"""The cantilever, its interferometer and simulated devices under the vendors' own packages.

`SimulatedRig` is the bench that the real drivers run on. `simulator.ensemble` is the ideal loop
with no devices, for planning.
"""

from typing import TYPE_CHECKING, Any

from simulator.faults import Faults
from simulator.settings import SimSettings

if TYPE_CHECKING:
    from simulator.rig import SimulatedRig

__all__ = ["Faults", "SimSettings", "SimulatedRig"]


def __getattr__(name: str) -> Any:
    # Importing the rig loads Numba and the vendor packages, which reading settings does not need.
    if name == "SimulatedRig":
        from simulator.rig import SimulatedRig

        return SimulatedRig
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
