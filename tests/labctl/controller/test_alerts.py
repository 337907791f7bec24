"""Alerts, received by a server that these tests start on loopback."""

import json
import logging
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import labctl
from labctl.rig import alerts
from labctl.rig.config import load_rig
from tests.labctl.quick import QUICK, assert_left_safe, watch_benches

SECRET = "hunter2token"


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.answering.wait(60)
            server.received.append(body)
            self.send_response(200)
            self.end_headers()

        def log_message(self, *arguments): ...

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.received, server.answering = [], threading.Event()
        server.answering.set()
        server.url = f"json://user:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}?rto=60"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.answering.set()
        alerts.flush(60)
        server.shutdown()


def rig_file(tmp_path, *urls):
    path = tmp_path / "bench.toml"
    path.write_text(f"simulated = true\n[alerts]\nurls = {json.dumps(urls)}\n", encoding="utf-8")
    return path


def take(tmp_path, rig, faults=None):
    options = {"shots": 4, "calibration": "nominal", "out": tmp_path / "run", "progress": False}
    return labctl.run("repeated-erasure", rig=rig, settings=QUICK | (faults or {}), **options)


def titles(server):
    alerts.flush(60)
    return [
        each["title"].removeprefix("labctl, simulated rig 'bench': ") for each in server.received
    ]


def test_a_script_is_told_of_a_hold_and_the_end_and_the_address_is_kept_nowhere(
    server, tmp_path, caplog
):
    caplog.set_level(logging.DEBUG)
    rig = rig_file(tmp_path, server.url)
    results = take(tmp_path, rig, {"faults.lost_light_at": 2})
    assert titles(server) == ["The run is held", "The run is complete"]
    held, complete = server.received
    assert "light is lost" in held["message"] and str(results.directory) in complete["message"]
    assert SECRET not in caplog.text + repr(load_rig(rig)) + json.dumps(load_rig(rig).stored())
    files = [path for path in results.directory.rglob("*") if path.is_file()]
    assert files and not any(SECRET.encode() in path.read_bytes() for path in files)


def test_an_unsafe_rig_is_told_first_with_what_to_do(server, tmp_path):
    with pytest.raises(labctl.RunError):
        take(tmp_path, rig_file(tmp_path, server.url), {"faults.board_dies_at": 2})
    assert titles(server) == ["THE RIG MAY NOT BE SAFE", "The run failed"]
    assert "turn it down to 0 V" in server.received[0]["message"]


def test_so_is_one_that_a_script_cannot_close(server, tmp_path):
    with pytest.raises(labctl.RunError), labctl.open_rig(rig_file(tmp_path, server.url)) as rig:
        rig.bench.simulation.board.dead = True
    assert titles(server) == ["THE RIG MAY NOT BE SAFE"]


def test_a_slow_and_a_dead_receiver_hold_up_nothing(server, tmp_path, monkeypatch, caplog):
    benches = watch_benches(monkeypatch)
    server.answering.clear()
    with socket.socket() as deaf:  # bound, so that the port is ours, but not listening
        deaf.bind(("127.0.0.1", 0))
        dead = f"json://127.0.0.1:{deaf.getsockname()[1]}/{SECRET}"
        rig = rig_file(tmp_path, server.url, dead)
        assert take(tmp_path, rig, {"faults.lost_light_at": 2}).complete
        assert_left_safe(benches[-1])
        assert not server.received
        server.answering.set()
        assert titles(server) == ["The run is held", "The run is complete"]
    assert caplog.text.count("did not reach address 2") == 2 and SECRET not in caplog.text


def test_they_are_off_by_default_and_need_no_apprise_then(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    assert take(tmp_path, rig_file(tmp_path)).complete and not load_rig().alerts.urls
    with pytest.raises(labctl.InputError, match=r"labctl\[alerts\]"):
        load_rig(rig_file(tmp_path, "json://127.0.0.1/never-used"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f'urls = "nonsense://{SECRET}"', "address 1 of alerts.urls"),
        (f'urls = ["{SECRET}"]', "address 1 of alerts.urls"),
        (f'urls = ["json://{SECRET}@127.0.0.1" ,,', "line 3"),
        (f'urls = [["json://{SECRET}@127.0.0.1"]]', "alerts.urls"),
        (f'url = "json://{SECRET}@127.0.0.1"', "urls"),
    ],
)
def test_a_bad_address_is_refused_and_not_quoted(tmp_path, line, words, caplog):
    (path := tmp_path / "bench.toml").write_text(f"simulated = true\n[alerts]\n{line}\n", "utf-8")
    with pytest.raises(labctl.InputError, match=words) as refusal:
        load_rig(path)
    assert SECRET not in str(refusal.value) + caplog.text
