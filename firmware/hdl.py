"""The compiled Verilog, behind the same interfaces as the emulator's two forms."""

import ctypes
import functools
import weakref
from pathlib import Path
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware.ports import OUTPUTS, checked_ratio, checked_stimulus, index
from firmware.registers import CONTROLS, SETTLE_CLOCKS, control
from firmware.toolchain import RTL, TOP, library, missing_tool

__all__ = ["HdlBoard", "missing_tool"]


class HdlBoard:
    """One instance of the Verilog, just reset. The first use on a machine compiles it.

    With the default of one clock per sample, `adc_valid` alone sets the pace.
    """

    def __init__(
        self,
        clocks_per_sample: int = 1,
        *,
        rtl: Path = RTL,
        cache: Path | None = None,
        top: str = TOP,
    ) -> None:
        self._c = _load(library(checked_ratio(clocks_per_sample), rtl, cache, top))
        self._handle = self._c.board_new()
        # Not at exit, when another thread may still be clocking it.
        weakref.finalize(self, self._c.board_delete, self._handle).atexit = False
        self.reset()

    @property
    def link(self) -> tuple[int, int]:
        """What `firmware.link.hdl_step` needs. It is valid for as long as this object lives."""
        return ctypes.cast(self._c.board_sample, ctypes.c_void_p).value or 0, self._handle

    def reset(self) -> None:
        for register in CONTROLS:
            self._c.board_set(self._handle, index(register.name), register.reset)
        self._c.board_idle(self._handle, 1, 1)

    def write(self, name: str, raw: SupportsIndex) -> None:
        self._c.board_set(self._handle, index(name), control(name).wrap(raw))
        self._c.board_idle(self._handle, 0, 1 + SETTLE_CLOCKS)

    def read(self, name: str) -> int:
        self._c.board_idle(self._handle, 0, SETTLE_CLOCKS)
        return int(self._c.board_get(self._handle, index(name)))

    def run(self, adc_i: ArrayLike, adc_q: ArrayLike) -> NDArray[np.int16]:
        """The drive for each of these samples, with the loop left open."""
        samples = np.array([adc_i, adc_q], np.int16).T.tolist()
        return np.array([self._c.board_sample(self._handle, *s) >> 1 for s in samples], np.int16)

    def clock(self, stimulus: ArrayLike) -> NDArray[np.int64]:
        """Apply a row of `ports.STIMULUS` on each clock, and return a row of `ports.OUTPUTS`."""
        rows = checked_stimulus(stimulus)
        outputs = np.empty((len(rows), len(OUTPUTS)), np.int64)
        self._c.board_run(self._handle, rows.ctypes.data, len(rows), outputs.ctypes.data)
        return outputs


@functools.cache
def _load(path: Path) -> ctypes.CDLL:
    loaded = ctypes.CDLL(str(path))
    pointer, word = ctypes.c_void_p, ctypes.c_int64
    for name, result, arguments in (
        ("board_new", pointer, []),
        ("board_delete", None, [pointer]),
        ("board_set", None, [pointer, word, word]),
        ("board_get", word, [pointer, word]),
        ("board_idle", None, [pointer, word, word]),
        ("board_run", None, [pointer, pointer, word, pointer]),
        ("board_sample", word, [pointer, word, word]),
    ):
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    return loaded
