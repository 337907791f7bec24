"""`labctl doctor`."""

import argparse
import shutil
import sys
import textwrap
from dataclasses import asdict

from labctl.cli import FAILED, options
from labctl.doctor import Finding, examine
from labctl.rig.config import load_rig


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_rig(parser)
    options.add_seed(parser)
    options.add_set(parser, "setup.bias_v=80 or faults.trigger_unwired=true")
    parser.add_argument(
        "--loopback",
        action="store_true",
        help="test a Red Pitaya alone: unplug the lever, and join OUT1 to IN1",
    )
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    config = load_rig(args.rig, options.parse_settings(args.set))
    stream = sys.stderr if args.json else sys.stdout
    print(
        f"Testing the {'SIMULATED' if config.simulated else 'real'} rig {config.name!r}\n",
        file=stream,
    )
    blocked = []

    def show(finding: Finding) -> None:
        if finding.blocked_by:
            blocked.append(finding.check)
        else:
            print(_line(finding), file=stream, flush=True)

    findings = examine(config, args.seed, show, loopback=args.loopback)
    failed = sum(finding.status == "failed" for finding in findings)
    if blocked:
        print(_wrapped(f"Not tested yet: {', '.join(blocked)}.", "  ", "  "), file=stream)
    verdict = f"{failed} failed. Mend the first, and run this again."
    then = "wire the lever, and run labctl doctor" if args.loopback else "labctl calibrate"
    print("\n" + (verdict if failed else f"Nothing failed. Next: {then}"), file=stream)
    if args.json:
        checks = [asdict(finding) for finding in findings]
        options.print_json({"ok": not failed, "simulated": config.simulated, "checks": checks})
    return FAILED if failed else 0


def _line(finding: Finding) -> str:
    status = finding.status.upper() if finding.status == "failed" else finding.status
    head = f"  {status:<9}{finding.check:<16}"
    return _wrapped(finding.detail, head, " " * len(head))


def _wrapped(text: str, first: str, rest: str) -> str:
    # In a pipe a finding stays on one line, for grep. Paths and commands are never split.
    if not sys.stdout.isatty():
        return first + text
    width = max(shutil.get_terminal_size().columns, 60)
    wrapper = textwrap.TextWrapper(
        width, first, rest, break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill(text)
