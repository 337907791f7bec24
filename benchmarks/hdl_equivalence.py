"""Compare the Verilog with the emulator on every output, for over ten million clocks."""

import argparse
import sys
import time

from firmware.equivalence import compare
from firmware.hdl import HdlBoard


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clocks", type=int, default=10_000_000, help="at each ratio")
    parser.add_argument("--ratios", type=int, nargs="+", default=[1, 3, 20], help="clocks a sample")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    failed = False
    for ratio in options.ratios:
        board = HdlBoard(ratio)
        started = time.process_time()
        result = compare(board, ratio, options.clocks, options.seed)
        print(
            f"{ratio:2} clocks a sample: {result.difference or 'equal'}; {result.clocks:,} clocks, "
            f"{result.samples:,} samples ({result.driven_samples:,} driven), "
            f"{result.shots:,} shots, {result.faults_in_mid_shot:,} faults and "
            f"{result.resets_in_mid_shot:,} resets in mid-shot; "
            f"{time.process_time() - started:.1f} s of CPU"
        )
        failed |= result.difference is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
