"""`labctl resume`."""

import argparse

from labctl.cli import options
from labctl.cli.run import take
from labctl.sequencer.resumption import plan_resumption


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR")
    parser.add_argument("--rig", metavar="FILE", help="the run's rig file, if it has moved")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    resumption = plan_resumption(args.directory, args.rig)
    return take(lambda controller: controller.resume(resumption), args.json)
