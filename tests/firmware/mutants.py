"""Deliberate one-line faults in the Verilog, to show that the checks and the proof can fail."""

import shutil
from pathlib import Path

from firmware.equivalence import compare
from firmware.hdl import HdlBoard
from firmware.toolchain import RTL

# What goes wrong: the block, the text that is there, and the text put in its place.
MUTANTS = {
    "ties go to the lower side": ("comparator", "ahead >= threshold", "ahead > threshold"),
    "hysteresis has the wrong sign": ("comparator", "= above ? from", "= !above ? from"),
    "hold-off is a sample short": ("comparator", "holdoff_left != 0", "holdoff_left > 1"),
    "lead can cross a full-scale threshold": ("comparator", "!never_above && ", ""),
    "x saturates a count too low": ("projection", "? -TOP :", "? ~TOP :"),
    "x can be -32768": ("projection", " && sum[15:0] != 16'h8000", ""),
    "offset is unsigned": ("projection", "{2{offset[23]}}", "2'd0"),
    "low-pass drops its remainder": ("lowpass", "{16'd0, remainder}", "32'd0"),
    "velocity is shifted without its sign": ("velocity", ">>> shift", ">> shift"),
    "a piece of a product loses its sign": ("multiplier", "{part[PIECE+NARROW-1]}", "{1'b0}"),
    "lead is not rounded": ("lead", "1 << (SHIFT - 1)", "0"),
    "damping is not rounded": ("damper", "product + half", "product"),
    "damping has the wrong sign": ("output", ") - drag", ") + drag"),
    "a huge drag wraps": ("output", "drag[48:17] != {32{drag[48]}}", "1'b0"),
    "no negative saturation": ("output", "wanted < -top", "1'b0"),
    "disabling waits for a sample": ("output", "reset || !enable", "reset || (!enable && tick)"),
    "reset leaves the drive on": ("output", "reset || !enable", "!enable"),
    "a fault leaves the drive on": ("output", "if (faulted)", "if (faulted && above)"),
    "watchdog is a sample late": ("watchdog", ">= allowed", "> allowed"),
    "watchdog counts in 16 bits": ("watchdog", "age <= next_age;", "age <= next_age & 65535;"),
    "trip ignores negative x": ("trip", " || x < -top", ""),
    "trip fires on its level": ("trip", "x > top", "x >= top"),
    "trip does not latch": ("trip", "(fault && !clear) || ", ""),
    "one repeat too few": ("fetcher", "repeats_left != 0", "repeats_left > 1"),
    "play runs past the table's end": ("fetcher", " || wrapped", ""),
    "a repeat stops at the table's length": ("fetcher", "!went_back && ", ""),
    "a new table leaves the old queue": ("fetcher", "|| table_write || asked", "|| asked"),
    "reset leaves the shot playing": ("player", "if (reset) busy <= 0;", "if (0) busy <= 0;"),
    "fractions of a sample are lost": ("player", "2, left[31:0]}", "2, ~32'd0}"),
    "a ramp ignores its phase": ("ramp", "{1'b0, phase}", "17'd0"),
    "the table can be written in mid-shot": ("board", " && !busy && !reset", " && !reset"),
    "a faulted board fires": ("board", "!fault_stands && ", ""),
    "an early fire is lost": ("board", " && (ready || busy || table_write)", ""),
    "x1 is a stage early": ("board", ".CLOCKS(2)) x1_to_8", ".CLOCKS(1)) x1_to_8"),
    "the trigger is a stage early": ("board", ".CLOCKS(4)) busy_to_9", ".CLOCKS(3)) busy_to_9"),
    "reset leaves a command pending": ("command", "obeyed <= value;", ""),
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


def mutated(name: str, scratch: Path) -> Path:
    """A folder under `scratch` that holds the faulty Verilog."""
    rtl = shutil.copytree(RTL, scratch / "rtl", dirs_exist_ok=True)
    file, text = mutated_source(name)
    (rtl / file).write_text(text, encoding="utf-8")
    return rtl


def first_difference(name: str, scratch: Path, cache: Path | None = None) -> str | None:
    """Build the faulty Verilog, and say where the check catches it, if it does."""
    board = HdlBoard(rtl=mutated(name, scratch), cache=cache)
    return compare(board, 1, clocks=2_000_000).difference
