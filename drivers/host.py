"""The computer that runs the rig."""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x8000_0000, 0x1


@contextmanager
def staying_awake() -> Iterator[None]:
    """Keep Windows from going to sleep for want of a user, which would leave the bias on.

    The request belongs to a thread and ends with it. So it gets a thread of its own, and the
    block may end in another than it began in.
    """
    released = threading.Event()
    if sys.platform == "win32":
        request = ctypes.windll.kernel32.SetThreadExecutionState

        def hold() -> None:
            request(ctypes.c_uint32(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED))
            released.wait()

        threading.Thread(target=hold, name="labctl-awake", daemon=True).start()
    try:
        yield
    finally:
        released.set()
