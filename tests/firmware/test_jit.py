"""A kernel's cache watches every file that the kernel may be built from."""

from pathlib import Path

import simulator
from firmware.jit import sources


def test_imports_are_followed_in_every_form_but_not_into_libraries(tmp_path):
    texts = {
        "top": "import numpy\nimport pack.a\nfrom pack import (\n    b,\n    c as see,\n)\n",
        "a": "from pack.d import CONSTANT\n",
        "b": "from pack import top\n",
        "c": "",
        "d": "CONSTANT = 1\n",
        "unused": "",
    }
    (tmp_path / "pack").mkdir()
    for name, text in texts.items():
        (tmp_path / "pack" / f"{name}.py").write_text(text)
    found = sources(tmp_path / "pack" / "top.py", tmp_path)
    assert [path.stem for path in found] == ["a", "b", "c", "d", "top"]


def test_the_world_s_kernel_is_watched_down_to_the_firmware():
    found = sources(Path(simulator.__file__).with_name("closed_loop.py"))
    assert {"noise", "fast", "registers", "jit"} <= {path.stem for path in found}
