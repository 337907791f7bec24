"""`labctl note`."""

import argparse

from labctl.storage.notes import note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="DIR", help="a run, which may still be being taken")
    parser.add_argument("text", nargs="?", default="", metavar="TEXT", help="the note to add")
    parser.add_argument("--name", metavar="TEXT", help="a new name for the run")


def main(args: argparse.Namespace) -> int:
    note(args.run, args.text, name=args.name)
    return 0
