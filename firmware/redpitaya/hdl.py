"""The whole top level, compiled, between a simulated processor and simulated converters."""

import ctypes
import functools
import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np

from firmware.redpitaya import layout
from firmware.redpitaya.build import FOLDER, write_project
from firmware.toolchain import library

BENCH = "bench"
_WORD, _POINTER = ctypes.c_int64, ctypes.c_void_p


class Surround(ctypes.Structure):
    """What lies around the chip, and what is seen of it: `Shared` in bench/harness.cpp."""

    _fields_ = tuple(
        (name, _POINTER if name == "ring" else _WORD)
        for name in (
            *("reset", "locked", "stall_share", "memory_stalled", "memory_response"),
            *("ring_base", "ring_frames", "ring"),
            *("busy", "read_data", "response"),
            *("enabled", "recording", "triggers", "drive", "other_output", "violations"),
        )
    )


class HdlTop:
    """One instance, just configured. The first use on a machine compiles it.

    Time passes only in `sample`, so an access takes a sample or more. `around.violations` counts
    breaches of the AXI protocol, and writes outside the ring.
    """

    def __init__(self, seed: int = 0) -> None:
        self.ring = np.zeros((1 << layout.MAX_RING_BITS, 4), np.int16)
        self.around = Surround(
            locked=1,
            stall_share=64,
            ring_base=layout.RING_BASE,
            ring_frames=len(self.ring),
            ring=self.ring.ctypes.data,
        )
        self._c = _compiled()
        self._handle = self._c.top_new(ctypes.addressof(self.around), seed)
        # Not at exit, when another thread may still be clocking it.
        weakref.finalize(self, self._c.top_delete, self._handle).atexit = False

    @property
    def link(self) -> tuple[int, int]:
        """What `firmware.link.hdl_step` needs. It is valid for as long as this object lives."""
        return ctypes.cast(self._c.top_sample, _POINTER).value or 0, self._handle

    def sample(self, i: int, q: int) -> tuple[int, int]:
        """Convert I and Q. Returns the drive and the trigger that answer the sample before."""
        return divmod(int(self._c.top_sample(self._handle, i, q)), 2)

    def begin(self, address: int, word: int | None, beats: int = 1, strobes: int = 15) -> None:
        """Start to write `word`, or to read. The access is over when `around.busy` falls."""
        where = layout.REGISTER_BASE + address
        self._c.top_access(self._handle, word is not None, where, word or 0, beats, strobes)


def write_bench(folder: Path) -> None:
    write_project(folder)
    for path in FOLDER.glob("bench/*.v"):
        shutil.copyfile(path, folder / path.name)


@functools.cache
def _compiled() -> ctypes.CDLL:
    ratio = round(layout.CLOCK_HZ / layout.SAMPLE_RATE_HZ)
    with tempfile.TemporaryDirectory() as folder:
        write_bench(Path(folder))
        path = library(ratio, Path(folder), top=BENCH, harness=FOLDER / "bench" / "harness.cpp")
    loaded = ctypes.CDLL(str(path))
    for name, result, arguments in (
        ("top_new", _POINTER, [_POINTER, _WORD]),
        ("top_delete", None, [_POINTER]),
        ("top_access", None, [_POINTER, *[_WORD] * 5]),
        ("top_sample", _WORD, [_POINTER, _WORD, _WORD]),
    ):
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    return loaded
