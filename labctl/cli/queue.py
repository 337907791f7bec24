"""`labctl queue`."""

import argparse
import sys
from dataclasses import replace

from labctl.catalogue.labels import labels
from labctl.cli import options
from labctl.cli.summary import describe_results
from labctl.controller import Controller
from labctl.controller.queue import RunQueue
from labctl.controller.queue_file import check_queue, read_queue
from labctl.paths import user_path
from labctl.sequencer import State
from labctl.storage.replay import load_results
from labctl.storage.space import format_bytes
from labctl.terminal import ProgressBar
from labctl.values.results import Results
from labctl.wording import format_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a queue in TOML")
    parser.add_argument("--rig", metavar="FILE", help="use this rig instead of the queue's own")
    parser.add_argument("--check", action="store_true", help="check every run and take none")
    parser.add_argument(
        "--restart", action="store_true", help="take every run anew, instead of going on"
    )
    options.add_json(parser)


class _Printer(ProgressBar):
    def ended(self, results: Results) -> None:
        print(describe_results(results), end="\n\n")


def main(args: argparse.Namespace) -> int:
    jobs = [replace(job, rig=args.rig or job.rig) for job in read_queue(args.file)]
    queue = RunQueue.of_file(user_path(args.file), jobs, args.restart)
    begun = [entry.number for entry in queue.entries if entry.begun]
    plans = check_queue(jobs, begun=begun)
    rig_time = format_duration(sum(plan.rig_time_s for plan in plans))
    disk = format_bytes(sum(plan.disk_bytes for plan in plans))
    if begun:
        print(f"Going on after {len(begun)} runs that were begun before.", file=sys.stderr)
    print(f"{len(plans)} runs: {rig_time} of rig time and {disk}.", file=sys.stderr)
    if args.check:
        for number, label in enumerate(labels([plan.identity for plan in plans]), len(begun) + 1):
            print(f"Run {number}: {label}", file=sys.stderr)
        if args.json:
            options.print_json({"runs": [plan.summary() for plan in plans]})
        return 0
    try:
        with ProgressBar() if args.json else _Printer() as bar:
            Controller(bar).run_queue(queue)
    finally:
        if queue.next():
            print("The queue is not finished. The same command goes on with it.", file=sys.stderr)
        if args.json:
            done = [e.begun for e in queue.entries if e.state is State.COMPLETE]
            options.print_json({"runs": [load_results(run).summary() for run in done if run]})
    return 0
