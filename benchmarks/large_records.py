"""Peak memory of `labctl analyze` on large files. Needs that much room in the temporary directory.

Usage: python benchmarks/large_records.py [GIGABYTES] [KIND]...
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
from langevin import F0_HZ, erasures, shot
from nptdms import ChannelObject, TdmsWriter

from labctl.rig.config import load_rig
from labctl.rig.nominal import nominal_calibration
from labctl.storage.calibrations import save_calibration

ERASURES = 6
LEVER = nominal_calibration(load_rig(None))


def tdms_shots(path, x_nm, copies, group="shot {}"):
    with TdmsWriter(path) as writer:
        for n in range(copies):
            said = {"wf_increment": 1e-6, "unit_string": "nm"}
            writer.write_segment([ChannelObject(group.format(n), "x", x_nm[n % len(x_nm)], said)])


def tdms_one_channel(path, x_nm, copies):
    tdms_shots(path, x_nm, copies, group="all")


def v73_columns(path, x_nm, copies):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["fs"] = [[1e6]]
        stored = file.create_dataset("x", (copies, x_nm.shape[1]), float, chunks=(1, 8192))
        for n in range(copies):
            stored[n] = x_nm[n % len(x_nm)]


def v73_rows(path, x_nm, copies):
    """The worst case: three channels, each with the shots' first samples together, and so on."""
    phase, shots = LEVER.zero_rad + LEVER.rad_per_sigma0 * x_nm, copies // 3
    channels = {"I": 4 * np.cos(phase), "Q": 4 * np.sin(phase), "drive": 0 * phase}
    with h5py.File(path, "w", userblock_size=512) as file:
        file["fs"] = [[1e6]]
        for name, volts in channels.items():
            stored = file.create_dataset(name, (x_nm.shape[1], shots), float, chunks=(8, shots))
            for first in range(0, x_nm.shape[1], 1000):
                part = slice(first, first + 1000)
                stored[part] = volts[np.arange(shots) % len(volts), part].T


KINDS = {each.__name__: each for each in (tdms_shots, tdms_one_channel, v73_columns, v73_rows)}


def main(gigabytes="2", *kinds):
    rng, controls = np.random.default_rng(1), erasures(ERASURES, 6)[0]
    x_nm = np.array([shot(rng, *controls, F0_HZ, 90, 0)[0] for _ in range(50)])
    copies = round(float(gigabytes) * 1e9 / x_nm[0].nbytes)
    for kind in kinds or KINDS:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / ("a.tdms" if "tdms" in kind else "a.mat")
            KINDS[kind](path, x_nm, copies)
            save_calibration(LEVER, Path(folder) / "calibration.json")
            options = ["--protocol=repeated-erasure", f"--set=erasures={ERASURES}", "--json"]
            command = [sys.executable, "-m", "labctl", "analyze", path, f"--calibration={folder}"]
            with (Path(folder) / "out").open("w+") as out:
                process = psutil.Popen([*command, *options], stdout=out, stderr=subprocess.DEVNULL)
                peak = cpu_s = 0
                while process.poll() is None:
                    peak = max(peak, process.memory_info().rss)
                    cpu_s = sum(process.cpu_times()[:2])
                    time.sleep(0.02)
                process.wait()
                out.seek(0)
                shots = json.load(out)["shots"]
            size_gb = path.stat().st_size / 1e9
            print(
                f"{kind:18}{size_gb:.2f} GB, {shots} shots: {peak / 1e6:.0f} MB, {cpu_s:.0f} CPU-s"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
