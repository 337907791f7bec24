"""Set labctl up in ./.venv, if need be, and pass it the arguments. Needs only Python 3.11 or later.

python examples/start.py run repeated-erasure --shots 200
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def set_up(extras=""):
    """Install the checkout, and again whenever pyproject.toml has changed."""
    if sys.version_info < (3, 11):  # noqa: UP036 - this file is what an older Python meets first
        sys.exit("labctl needs Python 3.11 or later, and this is " + sys.version.split()[0])
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode()).hexdigest()
    stamp = ENVIRONMENT / f"installed-{digest[:16]}"
    if stamp.exists():
        return
    print(f"Setting up {ENVIRONMENT}; this takes a minute or two, once.", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    install = [str(PROGRAMS / "python"), "-m", "pip", "install", "--disable-pip-version-check"]
    if subprocess.call(
        [*install, "--quiet", "--editable", f".{extras}"], cwd=ROOT, stdout=sys.stderr
    ):
        sys.exit("The installation failed; pip says why above.")
    stamp.touch()


if __name__ == "__main__":
    set_up()
    command = [str(PROGRAMS / "python"), "-P", "-m", "labctl", *sys.argv[1:]]
    if os.name != "nt":
        os.execv(command[0], command)
    # Ctrl+C reaches labctl too. Giving up on it here would kill it while it makes the rig safe.
    process = subprocess.Popen(command)
    while process.returncode is None:
        try:
            process.wait()
        except KeyboardInterrupt:
            continue
    sys.exit(process.returncode)
