"""Output that may lose its reader. A closed pipe or a lost terminal must not end a run."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO, cast

# A closed pipe, the same on Windows, a terminal that hung up, and a closed descriptor.
_READER_GONE = (errno.EPIPE, errno.EINVAL, errno.EIO, errno.EBADF)


def tolerant(stream: TextIO | None) -> TextIO:
    """`stream`, dropping what nobody is left to read. None is what pythonw has for a stream."""
    return cast(TextIO, _Tolerant(stream))


class _Tolerant:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if self._stream is not None:
            with self._outliving_the_reader():
                self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        if self._stream is not None:
            with self._outliving_the_reader():
                self._stream.flush()

    def isatty(self) -> bool:
        return self._stream is not None and bool(self._stream.isatty())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _outliving_the_reader(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _READER_GONE:
                raise
            # Python flushes the stream again as it exits, and would fail there instead.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
