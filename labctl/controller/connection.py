"""The controller's hold on a rig: opening it, making it safe, and what is known of its state."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from drivers import DeviceError
from labctl.controller.herald import Herald
from labctl.errors import RunError
from labctl.rig.assembly import LeftUnsafeError, Rig
from labctl.rig.config import RUN_SECTIONS, RigConfig


@dataclass(frozen=True)
class Gauges:
    """The rig's last readings. NaN is a value that is not known."""

    connected: bool = False
    bias_v: float = math.nan
    pressure_mbar: float = math.nan
    light: float = math.nan
    problems: dict[str, str] | None = None
    """By interlock. None outside a run, when they are not watched."""
    safe: bool = False
    """The devices confirmed a drive of zero and the bias off, and nothing was raised since."""
    ramping: bool = False


class Connection:
    """One thread works it. Any may read `gauges` and `left_unsafe`."""

    def __init__(
        self, on_note: Callable[[str, str], object], herald: Herald, rig: Rig | None = None
    ) -> None:
        self.rig, self.gauges = rig, Gauges()
        self.by_hand = False
        """Whether the last rig that was opened has no source, so that its bias cannot be ramped."""
        self._on_note, self._herald = on_note, herald
        self._unsafe: dict[tuple[bool, str | None], str] = {}

    @property
    def left_unsafe(self) -> str:
        """Why a rig could not be made safe. Only making that same rig safe clears it."""
        return "; ".join(self._unsafe.copy().values())

    def update(self, **changes: Any) -> None:
        self.gauges = replace(self.gauges, **changes)

    def open(self, config: RigConfig, seed: int | None = None, stream: int = 0) -> Rig:
        """The rig that is open, if it will do. A seed asks for a simulated world from its start."""
        anew = config.simulated and seed is not None
        if self.rig and (anew or not alike(self.rig.config, config, but=set(RUN_SECTIONS))):
            self.close()
        if self.rig is None:
            self.gauges = Gauges()
            try:
                self.rig = Rig(config, seed, stream)
            except LeftUnsafeError as error:
                raise self._failure(config, error) from error
            self.by_hand = self.rig.bias is None
            for note in self.rig.notes:
                self._on_note("rig", note)
            self.gauges = Gauges(connected=True, safe=not self.rig.notes)
            self.read()
        self.rig.config = config  # its run's settings and its alerts may be new
        return self.rig

    def read(self) -> None:
        """Refresh the readings outside a run. An instrument that is silent shows as unknown."""
        if self.rig is None:
            return
        bias_v = pressure_mbar = math.nan
        with suppress(DeviceError):
            bias_v = self.rig.bias.level_v if self.rig.bias else math.nan
        with suppress(RunError):
            pressure_mbar = self.rig.pressure_mbar()
        # Someone may have switched the source on at its front panel, and a silent one cannot say.
        safe = self.gauges.safe and (self.rig.bias is None or bias_v == 0)
        self.gauges = Gauges(True, bias_v, pressure_mbar, safe=safe)

    def make_safe(self, config: RigConfig | None = None) -> None:
        """The rig that is open, or else that of `config`. Not to reach it is to fail."""
        if config := self.rig.config if self.rig else config:
            self.update(safe=False)
            try:
                (self.rig or self.open(config)).make_safe()
            except LeftUnsafeError:
                raise
            except Exception as error:
                raise self._failure(config, error) from error
            self._made_safe(config)
            self.update(safe=True)
            self.read()

    def close(self) -> None:
        """Raises only if the rig may be unsafe. A dead DAQ that will not close is no danger."""
        rig, self.rig = self.rig, None
        if rig is None:
            return
        self.gauges = Gauges()
        try:
            rig.close()
        except Exception as error:
            if rig.left_unsafe:
                raise self._failure(rig.config, error) from error
            self._on_note("state", f"While closing the rig: {error}")
        self._made_safe(rig.config)
        self.gauges = Gauges(bias_v=0.0, safe=True)

    def _made_safe(self, config: RigConfig) -> None:
        if self._unsafe.pop(_key(config), None):
            self._herald.safety(config, "")

    def _failure(self, config: RigConfig, error: Exception) -> LeftUnsafeError:
        cause = str(error) or type(error).__name__
        problem = f"the rig {config.name!r} could not be made safe: {cause}"
        news, self._unsafe[_key(config)] = _key(config) not in self._unsafe, problem
        if news:
            self._herald.safety(config, problem)
        return LeftUnsafeError(problem)


def alike(one: RigConfig, other: RigConfig, but: set[str]) -> bool:
    return one.model_dump(exclude=but) == other.model_dump(exclude=but)


def _key(config: RigConfig) -> tuple[bool, str | None]:
    return config.simulated, config.board.lock_name
