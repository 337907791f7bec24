import pytest

from firmware.proof import PROPERTIES, unproved
from tests.firmware.mutants import mutated
from tests.firmware.tools import needs_yosys

pytestmark = needs_yosys

BROKEN_BY = {
    "reset_zeroes_the_drive": "reset leaves the drive on",
    "disabling_zeroes_the_drive": "disabling waits for a sample",
    "a_fault_zeroes_the_drive": "a fault leaves the drive on",
    "no_sample_exceeds_the_limit": "no negative saturation",
    "a_fault_stays_until_cleared": "trip does not latch",
}


def test_every_safety_property_is_proved():
    assert set(PROPERTIES) == set(BROKEN_BY)
    assert unproved() == []


@pytest.mark.parametrize("name", BROKEN_BY)
def test_a_broken_guard_fails_its_proof(name, tmp_path):
    assert unproved(mutated(BROKEN_BY[name], tmp_path), [name]) == [name]
