"""Keeps the rig open between runs, and keeps the window's picture of it true."""

import math
from contextlib import suppress

from drivers import DeviceError
from labctl.errors import InputError, RunError
from labctl.gui.engine.bulletin import Bulletin, Gauges
from labctl.gui.engine.jobs import alike
from labctl.rig.assembly import LeftUnsafeError, OnWait, Rig
from labctl.rig.config import RUN_SECTIONS, RigConfig


class Holder:
    """For the worker's thread alone."""

    def __init__(self, bulletin: Bulletin) -> None:
        self.rig: Rig | None = None
        self._bulletin = bulletin
        self._unsafe: dict[tuple[bool, str | None], str] = {}

    @property
    def left_unsafe(self) -> str:
        """Why a rig could not be made safe. Only making that same rig safe clears it."""
        return "; ".join(self._unsafe.values())

    def record(self, config: RigConfig, problem: str) -> str:
        """Note how an attempt to make a rig safe ended, and return its problem in full."""
        key = (config.simulated, config.board.lock_name)
        if problem:
            problem = f"the rig {config.name!r} could not be made safe: {problem}"
            self._unsafe.setdefault(key, problem)
        else:
            self._unsafe.pop(key, None)
        return problem

    def open(self, config: RigConfig, seed: int | None = None) -> Rig:
        """The rig that is open, if it will do. A seed asks for a simulated world from its start."""
        anew = config.simulated and seed is not None
        if self.rig and (anew or not alike(self.rig.config, config, but=set(RUN_SECTIONS))):
            self.close()
        if self.rig is None:
            self._bulletin.gauges = Gauges()
            try:
                self.rig = Rig(config, seed)
            except LeftUnsafeError as error:
                self.record(config, str(error))
                raise
            for note in self.rig.notes:
                self._bulletin.announce("warning", f"{note} It will only ever be ramped.")
            self._bulletin.gauges = Gauges(connected=True, safe=not self.rig.notes)
            self.read()
        return self.rig

    def energise(self, rig: Rig, on_wait: OnWait) -> None:
        self._bulletin.update_gauges(safe=False, bias_v=math.nan, ramping=True)
        try:
            rig.set_bias(rig.config.setup.bias_v, on_wait)
        finally:
            self._bulletin.update_gauges(ramping=False)
        self.read()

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
        safe = self._bulletin.gauges.safe and (self.rig.bias is None or bias_v == 0)
        self._bulletin.gauges = Gauges(True, bias_v, pressure_mbar, safe=safe)

    def make_safe(self) -> None:
        if self.rig:
            self._bulletin.update_gauges(safe=False)
            try:
                self.rig.make_safe()
            except Exception as error:
                raise self._failure(self.rig.config, error) from error
            self.record(self.rig.config, "")
            self._bulletin.update_gauges(safe=True)
            self.read()

    def reach(self, config: RigConfig) -> Rig:
        """The rig that is to be made safe. Not to reach it is to fail at that."""
        try:
            return self.rig or self.open(config)
        except Exception as error:
            raise self._failure(config, error) from error

    def _failure(self, config: RigConfig, error: Exception) -> RunError:
        return RunError(self.record(config, str(error) or type(error).__name__))

    def close(self) -> None:
        """Raises only if the rig may be unsafe. A dead DAQ that will not close is no danger."""
        if self.rig is None:
            return
        try:
            self.make_safe()
        finally:
            rig, self.rig = self.rig, None
            self.released(self._bulletin.gauges.safe)
            try:
                rig.close()
            except (InputError, RunError) as error:
                self._bulletin.log(f"While closing the rig: {error}")

    def released(self, safe: bool) -> None:
        self._bulletin.gauges = Gauges(bias_v=0.0 if safe else math.nan, safe=safe)
