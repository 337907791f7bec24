"""Control, record and simulate a feedback-trap memory experiment on a micro-cantilever.

    import labctl

    results = labctl.run("repeated-erasure", shots=200, tau_ms=4)
    print(results.work_sat_kT, results.success_rate[-1])

The names in `__all__` are the whole public interface. Everything under them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from labctl._shadowing import refuse_shadowing
from labctl.errors import InputError, RunError
from labctl.values import views as _views

refuse_shadowing()

if TYPE_CHECKING:
    from labctl import theory
    from labctl.api import analyze, check, load, open_rig, resume, run
    from labctl.api.calibrating import calibrate
    from labctl.catalogue.listing import runs
    from labctl.optimizing.api import optimize
    from labctl.reporting.api import report
    from labctl.storage import StoredRun
    from labctl.storage.calibrations import load_calibration
    from labctl.storage.notes import note
    from labctl.sweeping.api import simulate, sweep
    from labctl.values.calibration import Calibration
    from labctl.values.results import Results

__all__ = [
    "Calibration",
    "InputError",
    "Results",
    "RunError",
    "StoredRun",
    "analyze",
    "calibrate",
    "check",
    "load",
    "load_calibration",
    "note",
    "open_rig",
    "optimize",
    "report",
    "resume",
    "run",
    "runs",
    "simulate",
    "sweep",
    "theory",
]

# Numba and the vendor packages take seconds to import, so each name is fetched on first use.
_HOMES = {
    "Calibration": "labctl.values.calibration",
    "Results": "labctl.values.results",
    "StoredRun": "labctl.storage",
    "calibrate": "labctl.api.calibrating",
    "load_calibration": "labctl.storage.calibrations",
    "note": "labctl.storage.notes",
    "runs": "labctl.catalogue.listing",
    "optimize": "labctl.optimizing.api",
    "report": "labctl.reporting.api",
    "simulate": "labctl.sweeping.api",
    "sweep": "labctl.sweeping.api",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module("labctl.theory")
    if name in __all__:
        return getattr(importlib.import_module(_HOMES.get(name, "labctl.api")), name)
    raise AttributeError(f"module 'labctl' has no attribute {name!r}")


def _viewer() -> Any:
    from labctl.reporting import viewer

    return viewer


_views.viewer = _viewer


def __dir__() -> list[str]:
    return __all__
