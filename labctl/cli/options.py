"""Options that several commands share."""

import argparse
import json
from collections.abc import Iterable
from typing import Any

from labctl.errors import InputError


def add_rig(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rig", metavar="FILE", help="a rig file or preset (default: the simulated rig)"
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="S", help="of the simulated noise")


def add_set(parser: argparse.ArgumentParser, examples: str = "tau_ms=4 or sim.Q=10") -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"such as {examples}; may be repeated. `labctl list` shows every key",
    )


def add_study(parser: argparse.ArgumentParser) -> None:
    """Where a sweep or a search is stored, and what works on it."""
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="name the same folder again to continue (default: a new folder under ./runs)",
    )
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")


def add_reading(parser: Any) -> None:
    """How other software's files are read. `parser` may be a group of arguments."""
    parser.add_argument("--channels", help="such as I=ai0,Q=ai1,drive=ai2 or x_nm=CH1")
    parser.add_argument("--rate-hz", type=float, help="the sample rate, if the files do not say")
    parser.add_argument("--volts-per-count", type=float, help="for integers with no scaling")
    parser.add_argument("--skip-corrupt", action="store_true", help="leave out damaged shots")


def reading(args: argparse.Namespace) -> dict[str, Any]:
    names = ("channels", "rate_hz", "volts_per_count", "skip_corrupt")
    return {name: getattr(args, name) for name in names}


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object on stdout")


def parse_settings(pairs: Iterable[str]) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, not {pair!r}")
        settings[key] = value
    return settings


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False))
