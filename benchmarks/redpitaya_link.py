"""What a shot of the paper's run needs of a Red Pitaya's network, and what that costs in time.

Times are the simulated rig's, so they do not depend on this computer. Each figure is the
difference between a longer and a shorter run, which leaves out opening and closing.
"""

import argparse
import tempfile

import numpy as np

import labctl

SHOTS = (4, 24)


def per_shot(preset: str, settings: dict[str, float]) -> np.ndarray:
    """Rig seconds, bytes and round trips."""
    totals = []
    for shots in SHOTS:
        with (
            tempfile.TemporaryDirectory() as folder,
            labctl.open_rig(preset, seed=1, settings=settings) as rig,
        ):
            options = {"calibration": "nominal", "out": f"{folder}/run", "progress": False}
            labctl.run("repeated-erasure", shots=shots, rig=rig, **options)
            board = rig.bench.simulation.board
            traffic = [getattr(board, name, 0) for name in ("bytes_moved", "round_trips")]
            totals.append([rig.clock.now(), *traffic])
    return np.diff(totals, axis=0)[0] / np.diff(SHOTS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mb-per-s", type=float, default=5.0)
    parser.add_argument("--round-trip-ms", type=float, default=1.0)
    args = parser.parse_args()
    link = {"sim.link_mb_per_s": args.mb_per_s, "sim.link_round_trip_ms": args.round_trip_ms}
    ni_s, _, _ = per_shot("simulated", {})
    shot_s, moved, trips = per_shot("redpitaya", link)
    print(f"A shot moves {moved / 1e6:.2f} MB in {trips:.0f} round trips.")
    print(f"It takes {shot_s:.3f} s, and {ni_s:.3f} s on the NI rig: {shot_s / ni_s - 1:+.1%}.")
