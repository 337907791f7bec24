"""`labctl inspect`."""

import argparse
import os
import re
import shlex
import subprocess
import sys
from typing import Any

from labctl.cli import options
from labctl.errors import InputError
from labctl.importing.inspecting import FileSighting, draw, inspect_files
from labctl.paths import user_path
from labctl.wording import format_duration, one_line

_PICTURES = (".png", ".pdf", ".svg")
_SPELLINGS = {"v": "V", "mv": "mV", "uv": "µV", "us": "µs", "um": "µm", "sigma0": "σ0"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="+", metavar="FILE", help="records, or a folder of them")
    options.add_reading(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw the first shot, as PNG, PDF or SVG")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    picture = None if args.plot is None else user_path(args.plot, "the picture")
    if picture and picture.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot takes a name that ends in {', '.join(_PICTURES)}")
    seen = inspect_files(
        [user_path(each, "a record") for each in args.source], **options.reading(args)
    )
    if picture:
        draw(seen, picture)
    facts = _facts(seen, args)
    if args.json:
        options.print_json(facts)
    else:
        print(_describe(facts))
    if facts["command"] is None:
        print(f"labctl: {seen.problem}", file=sys.stderr)
    return 2 if facts["command"] is None else 0


def _facts(seen: FileSighting, args: argparse.Namespace) -> dict[str, Any]:
    first, records = seen.first, seen.records
    left_out = records.left_out.items() if records else ()
    return {
        "files": seen.files,
        "shots": seen.shots,
        "first_shot": seen.label,
        "samples": first and first.samples,
        "rate_hz": first and first.rate_hz,
        "start_ms": first and first.start_s * 1e3,
        "channels": [
            {"name": each.name, "role": each.role, "unit": _SPELLINGS.get(each.unit, each.unit)}
            for each in seen.channels
        ],
        "left_out": [{"name": name, "reason": reason} for name, reason in left_out],
        "warnings": list(records.doubts if records else ()),
        "problem": seen.problem or None,
        "command": _command(seen, args),
        "command_assumes": seen.hint and seen.hint.condition,
    }


def _command(seen: FileSighting, args: argparse.Namespace) -> str | None:
    """Words in capitals are for the user to fill in. None if no option would help."""
    lacks_unit = seen.hint and "UNIT" in seen.hint.channels
    if seen.problem and not (seen.needs_rate or lacks_unit):
        return None
    words = ["labctl", "analyze", *(f"./{s}" if s.startswith("-") else s for s in args.source)]
    if not (seen.records and seen.records.text):  # labctl's own export needs nothing more
        words += ["--protocol", "PROTOCOL", "--calibration", "CALIBRATION"]
    given = options.reading(args)
    given["channels"] = seen.hint.channels if seen.hint else given["channels"]
    given["rate_hz"] = "RATE" if seen.needs_rate and not lacks_unit else given["rate_hz"]
    for name, value in given.items():
        option = f"--{name.replace('_', '-')}"
        if value is True:
            words.append(option)
        elif value:
            words += [f"{option}={value}"] if str(value).startswith("-") else [option, str(value)]
    return " ".join(map(_quoted_for_windows if os.name == "nt" else shlex.quote, words))


def _quoted_for_windows(word: str) -> str:
    """`list2cmdline` quotes only for spaces, but the shell also acts on & | < > ^ ( ) ; and ,."""
    if re.fullmatch(r"[\w=:./\\-]+", word):
        return word
    return '"' + subprocess.list2cmdline([f" {word}"]).removeprefix('" ')


def _describe(facts: dict[str, Any]) -> str:
    def count(number: int, thing: str) -> str:
        return f"{number} {thing}{'' if number == 1 else 's'}"

    lines = [f"{count(facts['shots'], 'shot')} in {count(facts['files'], 'file')}", ""]
    lines.append(f"  {'First shot':<14}{one_line(facts['first_shot'])}")
    if rate_hz := facts["rate_hz"]:
        start_ms = facts["start_ms"]
        start = f"{start_ms:.6g} ms" + (", so before the trigger" if start_ms < 0 else "")
        length = f"{facts['samples']} samples, {format_duration(facts['samples'] / rate_hz)}"
        rows = {"Length": length, "Sample rate": f"{rate_hz:.9g} Hz", "Starts at": start}
        lines += [f"  {title:<14}{text}" for title, text in rows.items()]
    table = [("Channel", "Unit", "Read as")] + [
        (
            one_line(c["name"]),
            one_line(c["unit"]) or "none",
            {"t": "time"}.get(c["role"], c["role"]),
        )
        for c in facts["channels"]
    ]
    width = max(12, *(len(name) for name, _, _ in table))
    lines += ["", *(f"  {name:<{width}}  {unit:<8}{role or '-'}" for name, unit, role in table)]
    notes = [
        f"Left out: {one_line(each['name'])}, because {each['reason']}"
        for each in facts["left_out"][:10]
    ]
    notes += [f"Warning: {one_line(warning)}" for warning in facts["warnings"]]
    lines += ["", *notes] if notes else []
    if facts["command"]:
        if assumption := facts["command_assumes"]:
            lines += ["", f"The file does not say what its channels are. If {assumption}, use:"]
        else:
            lines += ["", "Analyse it with:"]
        lines += ["", f"  {one_line(facts['command'])}"]
        if "CALIBRATION" in facts["command"]:
            lines += [
                "",
                "Fill in the words in capitals. `labctl list` shows the protocols, and",
                "`labctl calibrate --from FILE` makes a calibration from a thermal record.",
            ]
    return "\n".join(lines)
