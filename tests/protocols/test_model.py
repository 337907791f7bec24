import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols import Operation, Protocol, ProtocolError, potential

lengths = st.floats(-20, 20)


def small(**changes):
    fields = {
        "name": "small",
        "t_s": [0, 1, 1, 3],
        "x0": [0, 0, 6, 6],
        "x1": [5, 0, 0, 4],
        "damping": [0, 0, 0.1, 0.1],
        "operations": [Operation(0, 3, 1, 2, 3)],
        "rest_x0": 0.5,
        "rest_x1": 5,
    }
    return Protocol(**fields | changes)


@given(lengths, lengths, lengths)
def test_potential_is_the_papers_piecewise_parabola(x, x0, x1):
    side = 1 if x >= x0 else -1
    expected = (x - side * x1) ** 2 / 2 + x0 * x1 * (side + np.sign(x0))
    assert potential(x, x0, x1) == pytest.approx(expected, abs=1e-9)


def test_controls_are_linear_right_continuous_and_at_rest_outside():
    x0, x1, damping = small().at([-1, 0, 0.5, 1, 2, 3, 9])
    assert x0.tolist() == [0.5, 0, 0, 6, 6, 0.5, 0.5]
    assert x1.tolist() == [5, 5, 2.5, 0, 2, 5, 5]
    assert damping.tolist() == [0, 0, 0, 0.1, 0.1, 0, 0]
    assert small().at(2.0) == (6, 2, 0.1)


@pytest.mark.parametrize("rows", [4, 50_000])
def test_a_protocol_survives_storage_exactly(rows):
    noise = np.random.default_rng(1).normal(size=(3, rows))
    protocol = small(t_s=np.linspace(0, 3, rows), x0=noise[0], x1=noise[1], damping=noise[2])
    text = json.dumps(protocol.to_dict())
    assert Protocol.from_dict(json.loads(text)) == protocol
    assert Protocol.from_dict(protocol.header() | protocol.arrays()) == protocol
    assert pickle.loads(pickle.dumps(protocol)) == protocol
    assert len(text) < 1000 + 44 * rows


def test_a_newer_or_damaged_stored_protocol_is_refused():
    with pytest.raises(ProtocolError, match="version 2"):
        Protocol.from_dict(small().to_dict() | {"version": 2})
    with pytest.raises(ProtocolError, match="damaged"):
        Protocol.from_dict(small().header())


def test_the_fingerprint_follows_what_is_played():
    assert small(name="other", description="words").fingerprint() == small().fingerprint()
    for change in ({"x1": [5, 0, 0, 4.001]}, {"hysteresis": 0.1}, {"initial": 0}):
        assert small(**change).fingerprint() != small().fingerprint()


def test_a_protocol_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        small().x1[0] = 1
    assert replace(small(), hysteresis=1).hysteresis == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x0": [0, np.nan, 0, 0]}, "x0 is nan in row 2"),
        ({"t_s": [0, 2, 1, 3]}, "backwards in row 3"),
        ({"t_s": [1, 2, 2, 3]}, "start at t = 0"),
        ({"t_s": [0, 1, 1, 4000]}, "limit is 3,600 s"),
        ({"x1": [1, 2]}, "one length"),
        ({"rest_x1": np.inf}, "rest_x1 is inf"),
        ({"initial": 2}, "initial"),
        ({"operations": [Operation(0, 4, 0, 4, 4)]}, "ends after"),
        ({"operations": [Operation(0, 2, 0, 2, 2)] * 2}, "operation 2 starts before"),
    ],
)
def test_an_impossible_protocol_is_refused(changes, message):
    with pytest.raises(ProtocolError, match=message):
        small(**changes)
