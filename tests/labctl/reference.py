"""Figures of an independent Langevin simulation with true velocities and a delay of 1 us.

f0 1350 Hz, X1 5, 1 us steps, at least 1000 shots. W and K are good to about 1%, R to 0.01.
"""

# tau_ms, Q: R after 45 erasures, saturated work, peak K
REPEATED = {
    (6, 90): (0.966, 1.41, 1.27),
    (4, 80): (0.845, 1.84, 1.65),
    (4, 90): (0.722, 2.12, 1.91),
    (3, 90): (0.272, 2.78, 2.55),
    (2, 90): (0.002, None, None),
    (1, 90): (0.000, None, None),
    (2, 10): (0.999, 1.33, 0.87),
    (1, 10): (0.997, 2.06, 1.58),
}
REPEATED_WITHOUT_DELAY = {(6, 90): (0.945, 1.50, 1.38)}

# tau_ms, Q, relax_ms: work (good to 0.01), peak K
SINGLE = {
    (5, 90, 20): (1.00, 0.93),
    (10, 10, 0): (0.848, 0.61),
    (100, 10, 0): (0.697, None),
}

# tau_ms at Q 90 with noiseless damping to cold_Q 10: R, saturated work
COLD = {1: (1.000, 1.01), 2: (1.000, 0.56)}
