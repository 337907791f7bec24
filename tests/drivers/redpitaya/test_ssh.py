"""Runs through a real SSH server on loopback, and what goes wrong with them."""

import signal

import pytest

import labctl
from tests.drivers.redpitaya.server import new_key, through_ssh

RUN = {"rig": "redpitaya", "calibration": "nominal", "seed": 1, "progress": False}
SHOT = {"erasures": 2, "settings": {"run.wait_ms": 30, "run.burst_ms": 0, "run.track_drift": False}}


@pytest.fixture
def server(tmp_path):
    with through_ssh(tmp_path) as running:
        yield running


def break_off(server, folder, mishap):
    """Take a run that `mishap` ends in the middle of its third shot. Returns the message."""
    shell, struck_at = server.run, []

    def strikes():
        board = shell.board
        if board.faults.triggers == 3 and board.top.read(8) and board.drive_v:  # busy
            struck_at.append(board.drive_v)
        return bool(struck_at)

    shell.mishap, shell.strikes = mishap, strikes
    with pytest.raises(labctl.RunError) as failure:
        labctl.run("repeated-erasure", shots=5, out=folder, **RUN, **SHOT)
    assert struck_at
    assert shell.board.drive_v == 0
    assert labctl.load(folder).shots == 2
    shell.mishap = None
    return str(failure.value)


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        ("cut", "the connection was lost"),
        ("silent", "no answer came within 2 s"),
        ("killed", "the agent on the board has stopped"),
    ],
)
def test_a_lost_board_ends_the_run_with_no_drive_and_it_resumes(server, tmp_path, mishap, message):
    server.login["timeout_s"] = 2 if mishap == "silent" else 30
    assert f"Red Pitaya 127.0.0.1: {message}" in break_off(server, tmp_path / "run", mishap)
    server.login["timeout_s"] = 30
    assert labctl.resume(tmp_path / "run", progress=False).shots == 5


def test_a_wrong_host_or_login_is_refused_before_anything_runs_there(server, tmp_path):
    break_off(server, tmp_path / "run", "cut")
    sound = dict(server.login)
    stranger = new_key(tmp_path / "stranger")
    name = f"[127.0.0.1]:{sound['port']}"
    (tmp_path / "other_hosts").write_text(f"{name} {stranger.get_name()} {stranger.get_base64()}\n")
    for change, message in [
        ({"known_hosts_file": tmp_path / "other_hosts"}, "host key .* differs from the one in"),
        ({"known_hosts_file": tmp_path / "absent"}, "host key .* is not in"),
        ({"key_file": tmp_path / "stranger"}, "refused the login as root.*ssh-copy-id"),
        ({"user": "student"}, "refused the login as student"),
        ({"key_file": tmp_path / "other_hosts"}, "is no private key"),
        ({"key_file": tmp_path / "absent"}, "cannot be read"),
    ]:
        server.login = sound | change
        with pytest.raises(labctl.RunError, match=message):
            labctl.resume(tmp_path / "run", progress=False)
        assert (len(server.commands), server.run.board.drive_v) == (1, 0)
    server.login = sound
    assert labctl.resume(tmp_path / "run", progress=False).shots == 5


def test_after_ctrl_c_in_mid_request_the_link_is_still_in_step(server, monkeypatch):
    with labctl.open_rig("redpitaya") as rig:
        connection = rig.board.link._connection
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(connection, "_receive", lambda: signal.raise_signal(signal.SIGINT))
            rig.board.read("version")
        assert rig.board.read("lowpass_alpha") == 65536
