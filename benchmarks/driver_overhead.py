"""CPU time that a shot spends in the drivers, the vendor packages and the simulated devices.

The world's own time (lever, interferometer and loop) is measured apart and left out.

    python benchmarks/driver_overhead.py
"""

import time

from drivers import (
    BiasSettings,
    BiasSource,
    Board,
    BoardSettings,
    Daq,
    DaqSettings,
    Gauge,
    GaugeSettings,
)
from simulator import SimulatedRig

SAMPLES = 1_500_000
SHOTS = 50


def main() -> None:
    with (
        SimulatedRig() as sim,
        Daq(DaqSettings(**sim.connections["daq"]), sim.clock) as daq,
        Board(BoardSettings(**sim.connections["board"]), sim.clock) as board,
        BiasSource(BiasSettings(**sim.connections["bias"]), sim.clock) as bias,
        Gauge(GaugeSettings(**sim.connections["gauge"]), sim.clock) as gauge,
    ):
        world_s = 0.0
        advance = sim.world.advance

        def timed_advance(duration_s: float) -> None:
            nonlocal world_s
            began_s = time.process_time()
            advance(duration_s)
            world_s += time.process_time() - began_s

        def shot() -> None:
            gauge.read()
            bias.in_compliance()
            daq.arm()
            daq.expect_trigger()
            board.fire()
            daq.read(on_wait=board.heartbeat)
            board.status()

        board.write_all({"watchdog_samples": 4_000_000, "prelude_samples": SAMPLES - 1000})
        daq.configure(SAMPLES)
        board.enable()
        shot()  # compiles the world
        sim.world.advance = timed_advance
        began_s = time.process_time()
        for _ in range(SHOTS):
            shot()
        ours_s = (time.process_time() - began_s - world_s) / SHOTS
    print(f"{1e3 * ours_s:.2f} ms a shot, or {1e9 * ours_s / SAMPLES:.2f} ns a sample")


if __name__ == "__main__":
    main()
