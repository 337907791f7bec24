"""The models of Dago, Ciliberto and Bellon (arXiv:2306.15573), with the paper's slips corrected.

Lengths are in sigma0, energies in kT0 and temperatures in T0, the bath's. The loop has no delay.
"""

from labctl.theory.erasure import Erasure, erasure_of
from labctl.theory.escape import escape_rate, success_rate
from labctl.theory.planning import CostMap, cost_map, divergence_warning, fit_Q, predict
from labctl.theory.repeated import Prediction, repeated_erasure, single_erasure
from labctl.theory.simple import SimpleModel, frontier_tau_ms, simple_model

__all__ = [
    "CostMap",
    "Erasure",
    "Prediction",
    "SimpleModel",
    "cost_map",
    "divergence_warning",
    "erasure_of",
    "escape_rate",
    "fit_Q",
    "frontier_tau_ms",
    "predict",
    "repeated_erasure",
    "simple_model",
    "single_erasure",
    "success_rate",
]
