"""Speed and memory of whole runs, as a user starts them, and of analysis with raw storage alone.

python benchmarks/run_speed.py [run] [analysis]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from labctl.analysis.signals import decimate, to_signals, to_volts
from labctl.rig.assembly import Rig
from labctl.rig.interlocks import Baseline, read_interlocks
from labctl.rig.player import Player
from labctl.sequencer.ledger import Ledger
from labctl.sequencer.plan import Job, make_plan
from labctl.sequencer.shots import Shot
from labctl.storage import RunWriter
from labctl.storage.schema import Header


def watched(arguments):
    """Run labctl. Returns its JSON, its wall time, and samples of its processes' memory."""
    command = [sys.executable, "-m", "labctl", *map(str, arguments), "--json"]
    started_s, megabytes = time.perf_counter(), []
    with tempfile.TemporaryFile() as out:
        process = psutil.Popen(command, stdout=out, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                megabytes.append(sum(member.memory_info().rss for member in family) / 1e6)
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.05)
        out.seek(0)
        return json.load(out), time.perf_counter() - started_s, megabytes


def run():
    passed = True
    for shots in (2, 200, 2000):  # the first fills Numba's cache
        with tempfile.TemporaryDirectory() as out:
            summary, wall_s, megabytes = watched(
                ["run", "repeated-erasure", "--shots", shots, "--seed", 1, "--out", out]
            )
        ratio = summary["rig_time_s"] / wall_s
        print(
            f"{shots:5} shots: {summary['rig_time_s']:7.1f} s of rig time in {wall_s:5.1f} s, "
            f"{ratio:4.1f} times faster; peak memory {max(megabytes):.0f} MB"
        )
        passed = ratio >= 20 and max(megabytes) < 1000
    return passed


def analysis(shots=300):
    """What the host does with a record, with no simulation to pay for."""
    with tempfile.TemporaryDirectory() as out:
        plan = make_plan(Job("repeated-erasure", shots, out=out, keep="raw", calibration="nominal"))
        program, lever, layout = plan.program, plan.calibration, plan.program.layout
        with Rig(plan.config, seed=1) as rig, RunWriter.create(Path(out)) as writer:
            rig.set_bias(lever.bias_v)
            player, scaling = Player(rig, program), rig.daq.scaling
            records = [player.play(bit % 2, lever.zero_rad) for bit in range(8)]
            header = Header(program.protocol, lever, layout, scaling, True, "raw", shots, True, 1)
            recorder = Ledger(writer, header)
            recorder.begin(program, {})
            started_s = time.perf_counter()
            for index in range(shots):
                record = records[index % len(records)]
                readings = read_interlocks(rig, Baseline.of(lever), record)
                steps = decimate(record, layout.samples_per_step)
                signals = to_signals(to_volts(steps, scaling), lever, lever.zero_rad)
                player.check_drive(signals.drive)
                recorder.commit(
                    Shot(index % 2, record, steps, signals, lever.drift, readings, 0), 0
                )
            recorder.save()
            writer.close("complete")
            ratio = shots * layout.samples / layout.rate_hz / (time.perf_counter() - started_s)
    print(f"Analysis with raw storage keeps up with {ratio:.1f} times the DAQ's rate")
    return ratio >= 10


if __name__ == "__main__":
    parts = {"run": run, "analysis": analysis}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))  # noqa: C419
