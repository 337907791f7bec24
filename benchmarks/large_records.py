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


def tdms_shots(path, x_nm, copies):
    with TdmsWriter(path) as writer:
        for n in range(copies):
            said = {"wf_increment": 1e-6, "unit_string": "nm"}
            writer.write_segment([ChannelObject(f"shot {n}", "x", x_nm[n % len(x_nm)], said)])


def tdms_one_channel(path, x_nm, copies):
    with TdmsWriter(path) as writer:
        for n in range(copies):
            said = {"wf_increment": 1e-6, "unit_string": "nm"}
            writer.write_segment([ChannelObject("all", "x", x_nm[n % len(x_nm)], said)])


def v73_columns(path, x_nm, copies):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["fs"] = [[1e6]]
        stored = file.create_dataset("x", (copies, x_nm.shape[1]), float, chunks=(1, 8192))
        for n in range(copies):
            stored[n] = x_nm[n % len(x_nm)]


def v73_rows(path, x_nm, copies):
    """The worst way round: MATLAB stores the shots' first samples together, then their second."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["fs"] = [[1e6]]
        stored = file.create_dataset("x", (x_nm.shape[1], copies), float, chunks=(4, copies))
        for first in range(0, x_nm.shape[1], 1000):
            stored[first : first + 1000] = x_nm[
                np.arange(copies) % len(x_nm), first : first + 1000
            ].T


KINDS = {each.__name__: each for each in (tdms_shots, tdms_one_channel, v73_columns, v73_rows)}


def main(gigabytes="2", *kinds):
    rng, controls = np.random.default_rng(1), erasures(ERASURES, 6)[0]
    x_nm = np.array([shot(rng, *controls, F0_HZ, 90, 0)[0] for _ in range(50)])
    copies = round(float(gigabytes) * 1e9 / x_nm[0].nbytes)
    for kind in kinds or KINDS:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / ("a.tdms" if "tdms" in kind else "a.mat")
            KINDS[kind](path, x_nm, copies)
            save_calibration(nominal_calibration(load_rig(None)), Path(folder) / "calibration.json")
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
