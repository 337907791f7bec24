"""Set up ./.venv with the development tools, then run every check. Arguments go to pytest."""

import os
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from examples.start import PROGRAMS, ROOT, set_up

CHECKS = (
    ["ruff", "check", "."],
    ["ruff", "format", "--check", "."],
    ["lint-imports"],
    ["mypy"],
    ["mkdocs", "build", "-f", "docs/site/mkdocs.yml"],  # fails on a broken link
    ["pytest", "-q", "-n", "auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[1:]],
)

if __name__ == "__main__":
    set_up("[dev]")
    # The tests already fill the cores.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    for program, *arguments in CHECKS:
        print("$", program, *arguments, flush=True)
        if status := subprocess.call([PROGRAMS / program, *arguments], cwd=ROOT, env=environment):
            sys.exit(status)
