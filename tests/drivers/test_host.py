import ctypes
import threading
from queue import SimpleQueue
from types import SimpleNamespace

from drivers import host


def test_windows_is_kept_awake_by_a_thread_that_lives_as_long_as_the_block(monkeypatch):
    requests = SimpleQueue()
    kernel32 = SimpleNamespace(
        SetThreadExecutionState=lambda state: requests.put((state, threading.current_thread()))
    )
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(host, "sys", SimpleNamespace(platform="win32"))
    with host.staying_awake():
        state, thread = requests.get(timeout=10)
        assert state.value == 0x8000_0001
        thread.join(0.01)
        assert thread.is_alive()
    thread.join(10)
    assert not thread.is_alive()
