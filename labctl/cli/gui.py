"""`labctl gui`."""

import argparse
import os
import sys

from labctl.cli import options
from labctl.errors import RunError

_LIBRARIES = (
    "On Debian or Ubuntu: sudo apt install libegl1 libgl1 libdbus-1-3 libfontconfig1 "
    "libglib2.0-0 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "target",
        nargs="?",
        metavar="PROTOCOL|RUN",
        help="a protocol to load or a run to show or follow",
    )
    options.add_rig(parser)
    options.add_set(parser)
    options.add_seed(parser)
    parser.add_argument("--shots", type=int, metavar="N", help="(default: as last time)")
    parser.add_argument(
        "--runs", metavar="DIR", help="the folder in which new runs go (default: ./runs)"
    )
    parser.add_argument(
        "--calibration", metavar="FILE", help="start with this calibration, or that of this run"
    )


def main(args: argparse.Namespace) -> int:
    settings = options.parse_settings(args.set)
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, displays)):
        raise RunError(
            "there is no display to open the window on. Over SSH, connect with `ssh -X`; "
            "`labctl run` needs no display"
        )
    advice = f" {_LIBRARIES}" if sys.platform == "linux" else ""
    try:
        from labctl.gui import app
    except ImportError as error:
        if (error.name or "").startswith("labctl"):
            raise
        raise RunError(f"the window needs a library that is missing ({error}).{advice}") from None
    request = app.Request(
        args.target, args.rig, settings, args.seed, args.shots, args.runs, args.calibration
    )
    app.main(
        request,
        f"the window cannot open: the display does not answer, or a library is missing.{advice}",
    )
    return 0
