"""On a real rig time passes in every call, and samples reach the host in blocks."""

import numpy as np

from tests.labctl.quick import assert_left_safe, events, quick_run, watch_benches

BLOCK = 8192


def test_a_slow_and_uneven_bus_spoils_no_shot(tmp_path, monkeypatch):
    random = np.random.default_rng(1)

    def slow_down(bench):
        def late(call):
            def delayed(*arguments):
                bench.clock.spend(0.05 if random.random() < 0.01 else random.uniform(2e-4, 2e-3))
                return call(*arguments)

            return delayed

        def in_blocks(task, available=bench.daq.available):
            count = available(task)
            return count if task.position + count == task.samples else count - count % BLOCK

        bench.daq.available = late(in_blocks)
        bench.daq.start = late(bench.daq.start)
        bench.board.read, bench.board.write = late(bench.board.read), late(bench.board.write)

    benches = watch_benches(monkeypatch, slow_down)
    results = quick_run(tmp_path, shots=10)
    assert (results.shots, list(results.success_rate)) == (10, [1, 1])
    assert events(tmp_path, "retake") == []
    assert_left_safe(benches[0])
