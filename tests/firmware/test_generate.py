import nifpga
import pytest

from firmware import generate, registers
from firmware.errors import SettingError
from firmware.registers import REGISTERS, SIMULATION_BITFILE, VERSION

# Boards in labs keep their logic. A changed map needs a new VERSION, and a new line here.
RELEASED = {1: "6F128D71334A3FB8DE3C0A881FC5A285", 2: "F7C3CBE0189BD7BB0C3325177954E373"}


def test_generated_files_are_up_to_date():
    assert generate.main(["--check"]) == 0, "run `python -m firmware.generate`"


def test_drift_is_detected(monkeypatch):
    monkeypatch.setattr(registers, "LEAD_FRACTION", 8)
    assert {path.name for path in generate.stale_files()} == {
        "labctl_constants.vh",
        "simulation_only.lvbitx",
    }
    assert generate.main(["--check"]) == 1


def test_the_map_changes_only_with_the_version():
    assert generate.signature() == RELEASED[VERSION]


def test_nifpga_reads_the_same_map_from_the_bitfile():
    parsed = nifpga.Bitfile(str(SIMULATION_BITFILE)).registers
    assert {name: (r.offset, r.is_indicator, str(r.datatype)) for name, r in parsed.items()} == {
        name: (r.address, r.access == "indicator", r.host_type.replace("Boolean", "Bool"))
        for name, r in REGISTERS.items()
    }


@pytest.mark.parametrize("register", REGISTERS.values(), ids=REGISTERS)
def test_a_register_refuses_what_it_would_wrap(register):
    assert register.check(register.reset) == register.reset
    for edge, beyond in ((register.maximum, 1), (register.minimum, -1)):
        assert register.check(edge) == register.wrap(edge) == edge
        assert register.wrap(edge + beyond) == register.minimum + register.maximum - edge
        with pytest.raises(SettingError, match=register.name):
            register.check(edge + beyond)
