"""Deliberate one-line faults in the Verilog, to show that the equivalence check can fail."""

import shutil
from pathlib import Path

from firmware.equivalence import compare
from firmware.hdl import HdlBoard
from firmware.toolchain import RTL

# What goes wrong: the block, the text that is there, and the text put in its place.
MUTANTS = {
    "ties go to the lower side": ("comparator", "ahead >= threshold", "ahead > threshold"),
    "hysteresis has the wrong sign": ("comparator", "= above ? wide", "= !above ? wide"),
    "hold-off is a sample short": ("comparator", "holdoff_left != 0", "holdoff_left > 1"),
    "lead can cross a full-scale threshold": ("comparator", "x0 != TOP && ", ""),
    "x saturates a count too low": ("projection", "projected <= -TOP;", "projected <= ~TOP;"),
    "offset is unsigned": ("projection", "{17{offset[23]}}", "17'd0"),
    "low-pass drops its remainder": ("lowpass", "<= {x, remainder} +", "<= {x, 16'd0} +"),
    "velocity is shifted without its sign": ("velocity", ">>> shift", ">> shift"),
    "lead is not rounded": ("lead", "51'sd1 <<< (SHIFT - 1)", "51'sd0"),
    "damping is not rounded": ("damper", "(product + half)", "(product)"),
    "damping has the wrong sign": ("output", ") - drag", ") + drag"),
    "no negative saturation": ("output", "wanted < -top", "1'b0"),
    "disabling waits for a sample": ("output", "reset || !enable", "reset || (!enable && tick)"),
    "watchdog is a sample late": ("watchdog", ">= allowed", "> allowed"),
    "watchdog counts in 16 bits": ("watchdog", "age <= next_age;", "age <= next_age & 65535;"),
    "trip ignores negative x": ("trip", " || x < -top", ""),
    "trip fires on its level": ("trip", "x > top", "x >= top"),
    "trip does not latch": ("trip", "(fault && !clear) || ", ""),
    "one repeat too many": ("player", "passes < repeat_count", "passes <= repeat_count"),
    "play runs past the table's end": ("player", " || following[12]", ""),
    "reset leaves the shot playing": ("player", "if (reset) busy <= 0;", "if (0) busy <= 0;"),
    "fractions of a sample are lost": ("player", "phase - duration[31:0]", "phase"),
    "a ramp ignores its phase": ("ramp", "$signed({1'b0, phase})", "17'sd0"),
    "the table can be written in mid-shot": ("board", " && !busy && !reset", " && !reset"),
    "a faulted board fires": ("board", "(!faulted || clearing) && ", ""),
    "x1 is a stage early": ("board", ".CLOCKS(2)) x1_to_7", ".CLOCKS(1)) x1_to_7"),
    "the trigger is a stage early": ("board", ".CLOCKS(3)) busy_to_7", ".CLOCKS(2)) busy_to_7"),
    "reset leaves a command pending": ("command", "reset || tick", "tick"),
    "shots are counted as they start": ("counters", "if (finished)", "if (started)"),
    "the prelude has the resting threshold": ("setpoints", "busy ? prelude_x0 : ", ""),
}


def mutated_source(name: str) -> tuple[str, str]:
    """The name and the text of the one file that the fault changes."""
    block, right, wrong = MUTANTS[name]
    path = RTL / f"labctl_{block}.v"
    text = path.read_text(encoding="utf-8")
    if text.count(right) != 1:
        raise ValueError(f"{path.name} must hold {right!r} exactly once")
    return path.name, text.replace(right, wrong)


def first_difference(name: str, scratch: Path, cache: Path | None = None) -> str | None:
    """Build the faulty Verilog under `scratch`, and say where the check catches it, if it does."""
    rtl = shutil.copytree(RTL, scratch / "rtl", dirs_exist_ok=True)
    file, text = mutated_source(name)
    (rtl / file).write_text(text, encoding="utf-8")
    return compare(HdlBoard(rtl=rtl, cache=cache), 1, clocks=2_000_000).difference
