import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from protocols import ProtocolError, builtin_names, load, potential


def build(name, **values):
    return load(name).build(values, f0_hz=1350, Q=90)


@pytest.mark.parametrize("name", builtin_names())
def test_every_builtin_describes_itself_and_rebuilds_from_its_stored_parameters(name):
    recipe = load(name)
    assert recipe.description
    assert recipe.description in recipe.source
    for field in recipe.Parameters.model_fields.values():
        assert field.description
        assert "unit" in field.json_schema_extra
    protocol = build(name)
    assert build(name, **json.loads(json.dumps(protocol.parameters))) == protocol


def test_repeated_erasure_is_the_papers():
    protocol = build("repeated-erasure")
    assert [operation.target for operation in protocol.operations] == ([0, 0, 1, 1] * 12)[:45]
    assert (protocol.rest_x0, protocol.rest_x1, protocol.initial) == (0, 5, "both")
    assert protocol.duration_s == 0.63
    assert not protocol.damping.any()
    for index, operation in enumerate(protocol.operations):
        start_s = index * 0.014
        assert (operation.start_s, operation.judge_from_s) == pytest.approx(
            (start_s, start_s + 0.0125)
        )
        assert operation.judge_until_s == operation.end_s == pytest.approx(start_s + 0.014)
        x0, x1, _ = protocol.at(start_s + np.array([3, 9, 12.25, 13]) * 1e-3)
        threshold = -6 if operation.target else 6
        assert x0.tolist() == [0, threshold, threshold, 0]
        assert x1 == pytest.approx([2.5, 2.5, 5, 5])


def test_single_erasure_relaxes_in_the_merged_well():
    protocol = build("single-erasure")
    assert protocol.parameters.keys() == build("repeated-erasure").parameters.keys()
    assert (len(protocol.operations), protocol.duration_s) == (1, 0.032)
    assert protocol.at([0.005, 0.024, 0.0275])[1] == pytest.approx([0, 0, 2.5])
    assert "tau_ms" in load("single-erasure").base_source


@pytest.mark.parametrize(("X1", "threshold"), [(2, 6), (5, 6), (10, 12)])
def test_the_threshold_clears_both_the_wells_and_the_thermal_motion(X1, threshold):
    assert build("repeated-erasure", X1=X1).x0.max() == threshold


def test_cold_q_damps_from_the_end_of_each_merge_to_the_end_of_its_erasure():
    protocol = build("repeated-erasure", cold_Q="10", tau_ms="1", relax_ms=1, erasures=2)
    t_ms = np.array([0, 0.999, 1, 1.5, 4.999, 5, 5.999, 6, 9.999, 10])
    assert protocol.at(t_ms / 1e3)[2].tolist() == [0, 0, 0.1, 0.1, 0.1, 0, 0, 0.1, 0.1, 0]


@pytest.mark.parametrize("off", ["off", "OFF", "none", "null", "", None, False])
def test_off_has_a_spelling_for_every_client(off):
    assert build("repeated-erasure", cold_Q=off) == build("repeated-erasure")


def test_hysteresis_erasure_changes_only_the_hysteresis():
    protocol, plain = build("hysteresis-erasure", hysteresis="−0.2"), build("repeated-erasure")
    assert (protocol.hysteresis, plain.hysteresis) == (-0.2, 0)
    assert np.array_equal(protocol.x0, plain.x0)
    assert protocol.operations == plain.operations


def test_steady_wells_are_unjudged_and_tilt_by_what_was_asked():
    for name, tilt_kT in (("equilibrium", 0), ("tilted-well", 1)):
        protocol = build(name, X1=3, duration_ms=7)
        assert [(o.target, o.end_s) for o in protocol.operations] == [(None, 0.007)]
        x0, x1, _ = protocol.at(0.003)
        assert (x0, x1) == (protocol.rest_x0, protocol.rest_x1)
        assert potential(3, x0, x1) - potential(-3, x0, x1) == pytest.approx(tilt_kT)


def test_a_noiseless_bit_flip_lands_at_rest_and_costs_pi_barriers_over_q():
    protocol = build("bit-flip")
    assert (protocol.initial, protocol.operations[0].target) == (0, 1)
    swing = 2 * math.pi * 1350 * protocol.operations[0].judge_from_s
    motion = solve_ivp(lambda t, y: [y[1], -y[0] - y[1] / 90], (0, swing), [-5, 0], rtol=1e-9)
    x, v = motion.y[:, -1]
    x0, x1, _ = protocol.at(0)
    work = potential(-5, x0, x1) - potential(-5, 0, 5) + potential(x, 0, 5) - potential(x, x0, x1)
    assert v == pytest.approx(0, abs=1e-4)
    assert work == pytest.approx(math.pi * 12.5 / 90, rel=0.01)
    assert [o.target for o in build("bit-flip", flips=3, start=1).operations] == [0, 1, 0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"tau": 6}, "unknown key 'tau': did you mean 'tau_ms'"),
        ({"tau_ms": "nan"}, "tau_ms = nan: must be a finite number"),
        ({"tau_ms": "-1"}, "tau_ms = -1.*greater than 0"),
        ({"tau_ms": "6 ms"}, "tau_ms = '6 ms': must be a number"),
        ({"tau_ms": "1,5"}, "decimal point"),
        ({"tau_ms": True}, "must be a number"),
        ({"tau_ms": 1e300}, "the limit is 3,600 s"),
        ({"tau_ms": 1, "TAU_MS": 2}, "tau_ms is given twice"),
        ({"erasures": 10**9}, "erasures = 1000000000.*100000"),
        ({"erasures": "2.5"}, "erasures = 2.5: must be a whole number"),
        ({"cold_Q": "cold"}, 'must be a number, or "off"'),
        ({"cold_Q": 0}, 'cold_Q = 0.*greater than 0, or "off"'),
    ],
)
def test_bad_values_are_refused_by_name(values, message):
    with pytest.raises(ProtocolError, match=message):
        build("repeated-erasure", **values)


def test_an_unknown_protocol_suggests_the_nearest():
    with pytest.raises(ProtocolError, match="did you mean 'repeated-erasure'"):
        load("repeated_erasures")
    with pytest.raises(ProtocolError, match="no file"):
        load("missing.csv")
