import json
import operator
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from labctl import InputError, RunError
from labctl.sweeping import executors
from labctl.sweeping.api import sweep
from tests.labctl.cluster import dask_cluster

SCRIPT = """
import time
from labctl.sweeping import store
from labctl.sweeping.api import sweep

def hang_before_the_third_point(draft, path, publish=store.publish):
    if len(list(path.parent.glob("0*.json"))) == 2:
        print("half written", flush=True)
        time.sleep(300)
    publish(draft, path)

store.publish = hang_before_the_third_point
print("top of the script", flush=True)
sweep("repeated-erasure", {"tau_ms": "1:5:1"}, erasures=2, shots=300, seed=5, out="out", workers=2)
"""


def test_a_script_with_no_guard_is_killed_and_its_sweep_goes_on(tmp_path):
    def again(name):
        options = {"erasures": 2, "shots": 300, "seed": 5, "workers": 1}
        return sweep("repeated-erasure", {"tau_ms": "1:5:1"}, out=tmp_path / name, **options)

    (tmp_path / "scan.py").write_text(SCRIPT)
    script = subprocess.Popen([sys.executable, "scan.py"], cwd=tmp_path, stdout=subprocess.PIPE)
    try:
        assert script.stdout.readline().strip() == b"top of the script"
        assert script.stdout.readline().strip() == b"half written"
        with pytest.raises(InputError, match="in use by another labctl"):
            again("out")
        workers = psutil.Process(script.pid).children(recursive=True)
    finally:
        script.kill()
    assert script.communicate()[0] == b""

    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    assert len(workers) >= 2  # and the pool's own helpers
    while any(map(running, workers)):  # pytest's timeout ends this if they outlive their parent
        time.sleep(0.05)

    assert len(list(tmp_path.glob("out/points/*"))) == 2
    assert again("out").points == again("whole").points


def test_a_workers_error_and_its_death_reach_the_caller():
    with executors.open_executor(2) as each:
        assert dict(each(divmod, 7, [2, 3, 4])) == {0: (3, 1), 1: (2, 1), 2: (1, 3)}
        with pytest.raises(ZeroDivisionError):
            list(each(divmod, 7, [1, 0]))
        with pytest.raises(RunError, match="a worker process died"):
            list(each(eval, "__import__('os')._exit(3)", [None, None]))


def test_an_abandoned_task_ends_and_leaves_no_file():
    make = "__import__('tempfile').mkdtemp(), __import__('os').getpid()"
    with pytest.raises(KeyboardInterrupt), executors.open_executor(2) as each:
        for _, (folder, pid) in each(operator.call, eval, [make, "__import__('time').sleep(999)"]):
            assert Path(folder).exists() and psutil.pid_exists(pid)
            raise KeyboardInterrupt
    assert not Path(folder).exists() and not psutil.pid_exists(pid)


def test_dask_gives_the_same_results_without_our_disk(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    table = tmp_path / "table.csv"
    table.write_text("t_ms,x0,x1\n0,0,5\n1,0,0\n1,6,0\n2,6,5\n")
    request = table, {"sim.Q": [10, 30, 90]}
    here = sweep(*request, shots=64, seed=1, out=tmp_path / "here", workers=1)

    def connect_without_the_file(address, **options):
        table.unlink()
        return connect(address, **options)

    connect = distributed.Client
    monkeypatch.setattr(distributed, "Client", connect_without_the_file)
    with dask_cluster() as address:
        there = sweep(*request, shots=64, seed=1, out=tmp_path / "there", scheduler=address)
    assert json.dumps(there.points) == json.dumps(here.points)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at {address}"):
            sweep("single-erasure", {"X1": [5]}, out=tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_without_dask_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install .*\[dask\]"):
        sweep("single-erasure", {"X1": [5]}, out=tmp_path, scheduler="never used")


def test_a_worker_with_another_labctl_refuses():
    with pytest.raises(RunError, match="install the same"):
        executors._unpacked(b"never read", "0.0.0")
