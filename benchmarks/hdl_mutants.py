"""Put one-line faults in the Verilog, one at a time, and report where each is caught."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.firmware.mutants import MUTANTS, first_difference


def main() -> int:
    caught = 0
    with tempfile.TemporaryDirectory() as scratch:
        for name in MUTANTS:
            difference = first_difference(name, Path(scratch), cache=Path(scratch, "cache"))
            print(f"{name:40} {difference or 'NOT CAUGHT'}", flush=True)
            caught += difference is not None
    print(f"{caught} of {len(MUTANTS)} faults caught")
    return int(caught < len(MUTANTS))


if __name__ == "__main__":
    sys.exit(main())
