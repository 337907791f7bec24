"""The window under load: shot-to-screen latency, stalls of the event loop, and memory.

    python benchmarks/gui.py [--paced 80] [--runs 1000] [--shots 2000] [--size 1920x1080]

It uses DISPLAY if there is one, and otherwise starts Xvfb. The protocol is the paper's. At a
real rig's pace the run browser is open beside the plots, on a folder of many runs.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
from PyQt6.QtCore import QEvent, QEventLoop, QObject, QSettings, Qt, QTimer

import labctl
from labctl.gui import app
from labctl.gui.window import Window
from labctl.storage import StoredRun

PROBE_MS = 5
FREEZE_S = 5.0


class Probe(QObject):
    """A stall is how late a 5 ms timer fires. A shot is on screen once its paint has returned."""

    def __init__(self, window: Window) -> None:
        super().__init__()
        self.stalls_ms: list[float] = []
        self.latencies_ms: dict[int, float] = {}
        self._timeline = window.results.timeline
        self._timeline.viewport().installEventFilter(self)
        self._last_s = time.monotonic()
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._beat)
        self._timer.start(PROBE_MS)

    def _beat(self) -> None:
        now_s = time.monotonic()
        self.stalls_ms.append(max((now_s - self._last_s) * 1e3 - PROBE_MS, 0))
        self._last_s = now_s

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        frame = self._timeline.frame
        if event and event.type() == QEvent.Type.Paint and frame and frame.record_ended_s:
            shot, ended_s = frame.results.shots, frame.record_ended_s
            QTimer.singleShot(
                0, lambda: self.latencies_ms.setdefault(shot, (time.monotonic() - ended_s) * 1e3)
            )
        return False

    def report(self, title: str) -> None:
        self._timer.stop()
        self._timeline.viewport().removeEventFilter(self)
        stalls, latencies = self.stalls_ms, list(self.latencies_ms.values())
        print(
            f"{title}\n"
            f"  record's end to screen, {len(latencies)} frames: median "
            f"{np.median(latencies):.0f} ms, worst {max(latencies):.0f} ms\n"
            f"  stall of the event loop: 99th percentile {np.percentile(stalls, 99):.0f} ms, "
            f"worst {max(stalls):.0f} ms",
            flush=True,
        )


def until(condition: Callable[[], object]) -> None:
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: loop.quit() if condition() else None)
    timer.start(50)
    loop.exec()


def shown(window: Window) -> int:
    return window.results.frame.results.shots if window.results.frame else 0


def start(window: Window, shots: int, full_speed: bool) -> None:
    earlier = window.results.frame
    window.protocol.shots.setValue(shots)
    window.bar.full_speed.setChecked(full_speed)
    window.start()
    until(lambda: window.results.frame is not earlier or not window.session.busy)
    if not window.session.busy and not shown(window):
        sys.exit(window.log.toPlainText())


def fill(folder: Path, runs: int) -> None:
    """With copies of five short runs, each with a note of its own."""
    for number in range(runs):
        out = folder / f"stored-{number:04}"
        if number < 5:
            given = {"erasures": 2, "tau_ms": 2 + number, "keep": "results", "progress": False}
            labctl.run("repeated-erasure", shots=2, out=out, calibration="nominal", **given)
        else:
            shutil.copytree(folder / f"stored-{number % 5:04}", out, copy_function=link_or_copy)
        labctl.note(out, f"Note {number}")


def link_or_copy(source: str, target: str) -> None:
    (os.link if source.endswith(".h5") else shutil.copy)(source, target)


def browse(window: Window) -> None:
    clicked_s = time.monotonic()
    window.detach_runs()
    until(lambda: window.runs.listing)
    window.runs.table.viewport().repaint()
    print(f"Listed {len(window.runs.table.rows)} runs in {time.monotonic() - clicked_s:.2f} s")
    apart = window.runs.window()
    apart.setGeometry(0, window.height() // 2, window.width() // 3, window.height() // 2)


def paced(window: Window, shots: int) -> None:
    """Half of the time on the whole shot, half zoomed to one erasure."""
    clicked_s = time.monotonic()
    start(window, shots, full_speed=False)
    probe = Probe(window)
    until(lambda: shown(window) >= 1)
    print(f"Start to first shot, with calibration: {time.monotonic() - clicked_s:.1f} s")
    until(lambda: shown(window) >= shots // 2)
    window.results.timeline.zoom(20)
    until(lambda: not window.session.busy and shown(window) == shots)
    probe.report(f"At a real rig's pace, {shots} shots")
    window.results.timeline.zoom(0)


def frozen(window: Window) -> None:
    shots = round(2 * FREEZE_S)
    start(window, shots, full_speed=False)
    time.sleep(FREEZE_S)
    assert window.results.frame and window.results.frame.results.directory
    run = StoredRun(window.results.frame.results.directory)
    meanwhile = run.shots
    until(lambda: not window.session.busy)
    retakes = sum(event["kind"] == "retake" for event in run.events())
    print(
        f"Frozen for {FREEZE_S:g} s: {meanwhile} shots taken meanwhile, "
        f"{run.shots} of {shots} stored, {retakes} retaken"
    )


def memory(window: Window, shots: int) -> None:
    process, samples = psutil.Process(), []

    def sample() -> bool:
        samples.append((shown(window), process.memory_info().rss / 1e6))
        return not window.session.busy

    start(window, shots, full_speed=True)
    probe, began_s = Probe(window), time.monotonic()
    until(sample)
    probe.report(f"At full speed, {shots} shots in {time.monotonic() - began_s:.0f} s")
    counts, megabytes = np.array(samples).T
    for low in (0.1, 0.45, 0.8):
        part = megabytes[(counts >= low * shots) & (counts <= (low + 0.2) * shots)]
        print(
            f"  memory from shot {low * shots:.0f} to {(low + 0.2) * shots:.0f}: "
            f"median {np.median(part):.0f} MB, peak {part.max():.0f} MB"
        )


def ensure_display(size: str) -> None:
    if sys.platform != "linux" or os.environ.get("DISPLAY"):
        return
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", f"{size}x24", "-nolisten", "tcp"]
    # It ends by itself with its last client. Ending it earlier would take Qt down with it.
    server = subprocess.Popen(
        [*command, "-terminate"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    )
    assert server.stdout
    os.environ["DISPLAY"] = f":{server.stdout.readline().strip()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paced", type=int, default=80, help="shots at a real rig's pace")
    parser.add_argument("--shots", type=int, default=2000, help="shots at full speed, for memory")
    parser.add_argument("--runs", type=int, default=1000, help="stored runs in the browser")
    parser.add_argument("--size", default="1920x1080")
    args = parser.parse_args()
    ensure_display(args.size)
    with tempfile.TemporaryDirectory() as folder:
        fill(Path(folder), args.runs)
        application = app.start_qt()
        store = QSettings(str(Path(folder, "preferences.ini")), QSettings.Format.IniFormat)
        with app.running(app.Request(runs=folder), store) as window:
            window.resize(*map(int, args.size.split("x")))
            window.show()
            until(lambda: not window.session.worker.activities and window.session.background.idle)
            print(f"{args.size} on {application.platformName()}, {os.cpu_count()} cores")
            browse(window)
            paced(window, args.paced)
            window.runs.window().close()
            frozen(window)
            if args.shots:
                memory(window, args.shots)


if __name__ == "__main__":
    main()
