"""The `labctl` command. Each subcommand is a module with `add_arguments` and `main`."""

import argparse
import importlib
import io
import logging
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib.metadata import version

from labctl.errors import InputError, RunError
from labctl.streams import tolerant

# Name: module and one line of help. Only the module that is asked for is imported.
COMMANDS = {
    "run": ("run", "take a run"),
    "check": ("check", "check a run and say what it needs, touching no device"),
    "resume": ("resume", "finish a run that was stopped, failed or was killed"),
    "queue": ("queue", "take the runs listed in a file, one after another"),
    "runs": ("runs", "list the runs in a folder, with what tells them apart"),
    "note": ("note", "add a note to a run, or rename it"),
    "analyze": ("analyze", "analyse a stored run, or records from other software"),
    "inspect": ("inspect", "show what labctl sees in records from other software"),
    "export": ("export", "write a run's records to a TDMS file"),
    "report": ("report", "write a page of figures on one run, or comparing several"),
    "calibrate": ("calibrate", "measure the rig's constants, or fit them to a thermal record"),
    "doctor": ("doctor", "test a rig device by device, and say what to mend"),
    "firmware": ("firmware", "build the Red Pitaya's bitstream"),
    "gui": ("gui", "open the operator's window"),
    "model": ("model", "predict a run from the paper's models"),
    "sweep": ("sweep", "scan parameters in simulation"),
    "optimize": ("optimize", "search for the best erasure protocol for a lever"),
    "reproduce": ("reproduce", "make our version of the paper's figures"),
    "list": ("listing", "list the built-in protocols, rig presets and settings"),
}

_OWN_PACKAGES = ("labctl", "drivers", "simulator", "firmware", "protocols")

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        # A redirected stream on Windows has a code page without σ or µ.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    handler = logging.StreamHandler()
    # What a library has to say reaches the user in our own words, or not at all.
    handler.addFilter(lambda line: line.name.partition(".")[0] in _OWN_PACKAGES)
    logging.basicConfig(format="%(message)s", handlers=[handler])
    with redirect_stdout(tolerant(sys.stdout)), redirect_stderr(tolerant(sys.stderr)):
        return _dispatch(arguments)


def _dispatch(arguments: list[str]) -> int:
    try:
        parser = _parser(arguments[0] if arguments else "")
        args, surplus = parser.parse_known_args(arguments)
        if surplus:
            pair = re.match(r"[\w.]+=", surplus[0]) and hasattr(args, "set")
            hint = "; each KEY=VALUE needs its own --set" if pair else ""
            parser.error(f"unrecognized arguments: {' '.join(surplus)}{hint}")
        if args.command is None:
            parser.print_help(sys.stderr)
            return BAD_INPUT
        status = int(args.main(args))
        sys.stdout.flush()
        return status
    except (InputError, RunError, OSError) as error:
        print(f"labctl: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        print("labctl: interrupted", file=sys.stderr)
        return INTERRUPTED


def _parser(wanted: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="labctl",
        description="Control, record and simulate the cantilever memory experiment.",
        epilog="Start with: labctl run repeated-erasure --shots 200",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"labctl {version('labctl')}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (module_name, summary) in COMMANDS.items():
        # An abbreviation that works today would break when a later flag shares its start.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == wanted:
            module = importlib.import_module(f"labctl.cli.{module_name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    return parser
