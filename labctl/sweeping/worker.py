"""A local worker process. It ends when its pipe closes, so also when its parent is killed."""

import _thread
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO

GRACE_S = 5.0
"""For an abandoned task to remove its temporary files."""
LAUNCH = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def serve() -> None:
    """Answer each pickled `(function, shared, task)` with `(succeeded, result or exception)`."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # No stray print may land among the replies. And on Windows, loading a DLL can hang while a
    # thread waits on the standard input.
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, 0)
    os.dup2(null, 1)
    signal.signal(signal.SIGINT, signal.default_int_handler)

    tasks: SimpleQueue[Any] = SimpleQueue()
    with suppress(KeyboardInterrupt, OSError):
        threading.Thread(target=_listen, args=(requests, tasks), daemon=True).start()
        while task := tasks.get():
            function, *arguments = task
            try:
                reply = True, function(*arguments)
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                reply = False, error
            pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
    sys.stderr.flush()
    os._exit(0)  # nothing is left to save, and the listener may still hold its pipe's lock


def _listen(requests: BinaryIO, tasks: SimpleQueue[Any]) -> None:
    try:
        while True:
            tasks.put(pickle.load(requests))
    except (EOFError, OSError, pickle.UnpicklingError):
        pass
    except Exception:
        traceback.print_exc()
    _thread.interrupt_main()
    tasks.put(None)
    time.sleep(GRACE_S)
    os._exit(1)
