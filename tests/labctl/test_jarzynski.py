"""The exact identity: where it holds, where it does not, and that it catches a bad calibration."""

import pytest

import labctl

SLOW = {"tau_ms": 5, "relax_ms": 0, "sim.Q": 10}


def ideal(protocol="single-erasure", shots=300, **settings):
    settings = {"sim.delay_us": 0} | settings
    return labctl.simulate(protocol, shots=shots, seed=1, progress=False, settings=settings)


def on_rig(folder, shots, sigma0=1.0, **settings):
    settings = SLOW | {"loop.compensate_delay": True} | settings
    right = labctl.check("single-erasure", calibration="nominal", settings=settings).calibration
    wrong = {"sigma0_nm": right.sigma0_nm * sigma0, "x1_per_volt": right.x1_per_volt / sigma0}
    options = {"seed": 1, "keep": "results", "progress": False, "settings": settings}
    calibration = right.model_copy(update=wrong)
    return labctl.run("single-erasure", shots=shots, out=folder, calibration=calibration, **options)


def test_it_holds_in_the_ideal_loop():
    found = ideal(shots=20_000, **SLOW)
    assert found.jarzynski == pytest.approx(0.5, abs=3 * found.jarzynski_se)
    assert (found.jarzynski_se < 0.004, found.jarzynski_verdict) == (True, "holds")


def test_it_holds_on_the_rig(tmp_path):
    found = on_rig(tmp_path, 300)
    assert found.jarzynski == pytest.approx(0.5, abs=3 * found.jarzynski_se)
    assert found.jarzynski_verdict == "holds"
    assert labctl.load(tmp_path).summary()["jarzynski"] == found.jarzynski


def test_a_wrong_sigma0_violates_it(tmp_path):
    # It misses by 0.06, which is five standard errors at this many shots.
    found = on_rig(tmp_path, 1000, 0.9, **{"run.track_drift": False})
    assert found.jarzynski_verdict == "violated"


def test_a_wrong_sigma0_is_flagged_even_though_tracking_mends_the_work(tmp_path):
    assert on_rig(tmp_path, 200, 1.1).jarzynski_verdict == "miscalibrated"


@pytest.mark.parametrize(
    ("protocol", "settings", "verdict", "given"),
    [
        ("single-erasure", {"shots": 30}, "too few shots", True),
        ("single-erasure", {"tau_ms": 0.3, "relax_ms": 0, "shots": 2000}, "too few shots", True),
        ("single-erasure", {"sim.delay_us": 5}, "broken by feedback", True),
        ("single-erasure", {"cold_Q": 10}, "broken by feedback", False),
        ("hysteresis-erasure", {"erasures": 1}, "broken by feedback", False),
        ("repeated-erasure", {"erasures": 2}, "holds", True),
        ("single-erasure", {"X1": 2}, "does not apply", False),
        ("bit-flip", {}, "does not apply", False),
        ("equilibrium", {"duration_ms": 1}, "does not apply", False),
    ],
)
def test_it_says_when_it_cannot_be_trusted(protocol, settings, verdict, given):
    found = ideal(protocol, **settings).summary()
    assert (found["jarzynski_verdict"], found["jarzynski"] is not None) == (verdict, given)


def test_hysteresis_in_the_rigs_loop_breaks_it_too(tmp_path):
    found = on_rig(tmp_path, 1, **{"loop.hysteresis": 0.1})
    assert (found.jarzynski, found.jarzynski_verdict) == (None, "broken by feedback")
