"""Figures of an independent Langevin simulation with true velocities.

f0 1350 Hz, X1 5, 1 us steps. None stands for a figure that it does not give.
`python benchmarks/langevin.py` gives them again, within their errors.
"""

# 45 erasures, 1000 to 4000 shots: W and K are good to about 1%, and R to under 0.01.
# (tau_ms, Q, delay_us): (R after 45, saturated work, peak K)
REPEATED = {
    (6, 90, 0): (0.945, 1.50, 1.38),
    (6, 90, 1): (0.966, 1.41, 1.27),
    (4, 80, 0): (0.775, 1.96, 1.78),
    (4, 80, 1): (0.845, 1.84, 1.65),
    (4, 90, 0): (0.592, 2.24, 2.05),
    (4, 90, 1): (0.722, 2.12, 1.91),
    (3, 90, 1): (0.272, 2.78, 2.55),
    (2, 90, 1): (0.002, None, None),
    (1, 90, 1): (0.000, None, None),
    (2, 10, 1): (0.998, 1.35, 0.87),
    (1, 10, 1): (0.994, 2.10, 1.59),
}

# The same at Q 90 and 1 us, with noiseless damping to cold_Q 10. tau_ms: (R, saturated work)
COLD = {1: (1.000, 1.03), 2: (1.000, 0.58)}

# One erasure, 4000 to 40000 shots, good to about 0.01.
# (tau_ms, Q, relax_ms, delay_us): (work, peak K)
SINGLE = {
    (5, 90, 20, 0): (1.02, None),
    (5, 90, 20, 1): (1.00, 0.93),
    (10, 10, 0, 0): (0.862, None),
    (10, 10, 0, 1): (0.848, 0.61),
    (100, 10, 0, 0): (0.711, None),
    (100, 10, 0, 1): (0.697, None),
}

# The kinetic temperature in a steady double well with x1 1, Q 90 and 1 us.
DELAY_COOLED_T0 = 0.82
# The error rate of NESTbench25 (arXiv:2506.15122).
NESTBENCH_ERRORS = 0.478


def with_delay(table):
    """The rows that the simulated rig plays by default."""
    return [row for row in table if row[-1] == 1]
