import pytest

from firmware.bundle import write_bundle
from firmware.toolchain import verilate
from tests.firmware.tools import needs_hdl


@needs_hdl
def test_the_bundle_needs_no_other_file(tmp_path):
    assert [path.suffix for path in write_bundle(tmp_path)] == [".v", ".vhd"]
    assert "%Warning" not in verilate("--lint-only", "-Wall", "-Wno-DECLFILENAME", rtl=tmp_path)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "labctl_wrapper.vhd").write_text("mine", encoding="ascii")
    with pytest.raises(FileExistsError, match="exists already"):
        write_bundle(tmp_path)
    assert [path.read_text(encoding="ascii") for path in tmp_path.iterdir()] == ["mine"]
