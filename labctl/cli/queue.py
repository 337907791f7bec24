"""`labctl queue`."""

import argparse
import sys
from dataclasses import replace

from labctl.cli import options
from labctl.cli.summary import describe_results
from labctl.controller.queue_file import check_queue, read_queue
from labctl.sequencer import Sequencer
from labctl.sequencer.plan import make_plan
from labctl.storage.space import format_bytes
from labctl.terminal import ProgressBar
from labctl.wording import describe_protocol, format_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a queue in TOML")
    parser.add_argument("--rig", metavar="FILE", help="use this rig instead of the queue's own")
    parser.add_argument("--check", action="store_true", help="check every run and take none")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    jobs = [replace(job, rig=args.rig or job.rig) for job in read_queue(args.file)]
    plans = check_queue(jobs)
    rig_time = format_duration(sum(plan.rig_time_s for plan in plans))
    disk = format_bytes(sum(plan.disk_bytes for plan in plans))
    print(f"{len(plans)} runs: {rig_time} of rig time and {disk}.", file=sys.stderr)
    summaries = [plan.summary() for plan in plans] if args.check else []
    try:
        for number, plan in enumerate(plans, 1):
            print(f"Run {number}: {describe_protocol(plan.protocol)}", file=sys.stderr)
            if args.check:
                continue
            with ProgressBar() as bar:
                # Planned anew, for the disk and the folder names as they are by now.
                results = Sequencer(bar).run(make_plan(plan.job))
            assert results is not None  # only a signal stops this sequencer, and that raises
            summaries.append(results.summary())
            if not args.json:
                print(describe_results(results), end="\n\n")
    finally:
        if args.json:
            options.print_json({"runs": summaries})
    return 0
