"""Prove the safety properties of safety.vh by induction: `python -m firmware.proof`."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path

from firmware.synthesis import scratch_copy, yosys
from firmware.toolchain import RTL, TOP

_TEXT = Path(__file__).with_name("safety.vh").read_text(encoding="utf-8")
PROPERTIES = tuple(re.findall(r"(\w+): assert", _TEXT))

_GUARDS = ("board", "sampler", "command", "watchdog", "trip", "output")
# How far the induction may look back. Two clocks are enough.
_MOST_CLOCKS = 4


def unproved(rtl: Path = RTL, names: Sequence[str] = PROPERTIES) -> list[str]:
    """Those of the named properties that cannot be proved of this Verilog.

    When samples come, and every output of the blocks that are no guards, are left free. So the
    proof holds for any CLOCKS_PER_SAMPLE and any table, and even if the arithmetic is wrong.
    """
    with scratch_copy(rtl) as folder:
        top = folder / f"{TOP}.v"
        text = top.read_text(encoding="utf-8")
        top.write_text(text.replace("endmodule", f"{_TEXT}endmodule"), encoding="utf-8")
        script = [
            f"hierarchy -top {TOP}; proc",
            "select -assert-count 1 *labctl_sampler*/w:take",
            "cutpoint *labctl_sampler*/w:take",
            "cutpoint * " + " ".join(f"*labctl_{block}* %d" for block in _GUARDS),
            "flatten; chformal -lower; design -save whole",
        ]
        for name in names:
            script += [
                f"design -load whole; chformal -remove t:$assert c:{name} %d; opt_clean",
                f"select -assert-count 1 t:$assert; tee -q -o {name}.log sat -tempinduct "
                f"-prove-asserts -maxsteps {_MOST_CLOCKS} {TOP}",
            ]
        yosys(folder, *script, formal=True)
        logs = {name: (folder / f"{name}.log").read_text(encoding="utf-8") for name in names}
    return [name for name, log in logs.items() if "Induction step proven: SUCCESS" not in log]


def main() -> int:
    failed = unproved()
    for name in PROPERTIES:
        print(f"{'NOT PROVED' if name in failed else 'proved'}: {name.replace('_', ' ')}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
