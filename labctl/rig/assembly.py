"""Opening a rig's devices together, and leaving them safe on every way out."""

import atexit
import logging
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from typing import Self

from drivers import BiasSource, Board, Daq, DeviceError, Gauge
from labctl import signals
from labctl.errors import InputError, RunError, translated_errors
from labctl.rig.bench import Bench, Device, OnWait
from labctl.rig.config import RigConfig, with_bias
from labctl.rig.interlocks import Baseline, ramp_bias
from labctl.values.calibration import Calibration

_SAME_BIAS_V = 0.01
_POLL_S = 0.1

_log = logging.getLogger(__name__)


class LeftUnsafeError(RunError):
    """A rig could not be made safe."""


class Rig:
    """An open rig, from `labctl.open_rig`. Closing it zeroes the drive and ramps the bias off.

    Scripts may rely on `simulated`, `set_bias`, `pressure_mbar`, `make_safe` and `close`.
    """

    def __init__(self, config: RigConfig, seed: int | None = None, stream: int = 0) -> None:
        self.config = config
        self.bias: BiasSource | None = None
        self.gauge: Gauge | None = None
        self.notes: list[str] = []
        """What the operator should know about the state in which the rig was found."""
        self.left_unsafe = ""
        """Why the last attempt to make the rig safe failed, if it did."""
        self.on_left_unsafe: Callable[[str], object] = lambda problem: None
        """Called if closing the rig fails to make it safe."""
        self._devices: list[Daq | Board | BiasSource | Gauge] = []
        self._while_open = ExitStack()
        self._while_open.enter_context(signals.termination_as_exit())
        try:
            with translated_errors():
                self.bench = Bench(config, seed, stream)
                self._while_open.callback(self.bench.close)
                self.clock = self.bench.clock
                self._open_devices()
            # Last in, first out: this must run before PyVISA's own hook cuts off the bias source.
            atexit.register(self.close)
        except BaseException as error:
            self._release(_log_all)
            if isinstance(error, RunError) and self.notes:  # nobody else will get to read them
                outcome = self.left_unsafe or "it has been ramped off"
                found = f"{self.notes[0].rstrip('.')}; {outcome}"
                kind = LeftUnsafeError if self.left_unsafe else RunError
                raise kind(f"{str(error).rstrip('.')}. {found}") from error
            raise

    def _open_devices(self) -> None:
        # Closed in this order too: the drive goes to zero before the slow ramp of the bias.
        try:
            self.board = self._connect(Board, "board")
        except Exception:
            with suppress(DeviceError):
                self._open_bias()  # one that was left on must still come down
            raise
        self._open_bias()
        self.daq = self._connect(Daq, "daq")
        if self.config.gauge:
            self.gauge = self._connect(Gauge, "gauge")

    def _open_bias(self) -> None:
        if self.config.bias:
            self.bias = self._connect(BiasSource, "bias")
            if (found_v := self.bias.found_live_v) is not None:
                self.notes.append(f"The bias source was found on, at {found_v:g} V.")
                _log.warning(self.notes[-1])

    def _connect(self, driver: type[Device], section: str) -> Device:
        device = self.bench.connect(driver, section)
        self._devices.append(device)
        return device

    @property
    def simulated(self) -> bool:
        return self.config.simulated

    @property
    def closed(self) -> bool:
        return not self._devices

    @property
    def identities(self) -> dict[str, dict[str, str]]:
        devices = {"daq": self.daq, "board": self.board, "bias": self.bias, "gauge": self.gauge}
        return {name: device.identity for name, device in devices.items() if device}

    def set_bias(
        self, volts: float, on_wait: OnWait = lambda: None, calibration: Calibration | None = None
    ) -> None:
        """Ramp the bias, with the drive at zero, and let the lever settle.

        Any level but 0 becomes `setup.bias_v`, at which later calibrations and runs work.
        A rig whose bias is set by hand accepts only the level in its file, and takes it on trust.
        A tripped interlock refuses a rise; with a `calibration`, more of them can be judged.
        """
        if not abs(volts) <= self.config.bias_limit_v:
            raise InputError(
                f"a bias of {volts:g} V is beyond the rig's limit of "
                f"±{self.config.bias_limit_v:g} V"
            )
        if self.bias is None:
            if volts != self.config.setup.bias_v:
                raise InputError("this rig has no [bias] source: set the bias by hand")
            return
        with translated_errors():
            if abs(self.bias.level_v - volts) > _SAME_BIAS_V:
                self.board.make_safe()
                ramp_bias(self, volts, Baseline.of(calibration), on_wait)
                self.wait(self.config.setup.settle_s, on_wait)
            elif volts and self.bias.found_live_v is not None:
                self.bias.limit_current()  # no ramp may have replaced the limit it was left with
        if volts not in (0, self.config.setup.bias_v):
            self.config = with_bias(self.config, float(volts))

    def pressure_mbar(self) -> float:
        """The gauge's reading; NaN if there is no gauge or its status is not good."""
        with translated_errors():
            return self.gauge.read().mbar if self.gauge else float("nan")

    def wait(self, duration_s: float, on_wait: OnWait = lambda: None) -> None:
        """Let rig time pass, calling `on_wait` ten times a second."""
        while duration_s > 0:
            on_wait()
            self.clock.sleep(min(duration_s, _POLL_S))
            duration_s -= _POLL_S

    def make_safe(self) -> None:
        """Zero the drive, then ramp the bias down and switch it off. The rig stays open."""
        if not self.closed:
            steps = [self.board.make_safe, *([self.bias.ramp_off] if self.bias else [])]
            with signals.deferred():
                _raise_any(self._secure(steps))

    def _secure(self, steps: Iterable[Callable[[], object]]) -> list[BaseException]:
        problems = _try_all(steps)
        self.left_unsafe = "; ".join(str(p) for p in problems if isinstance(p, Exception))
        return problems

    def close(self) -> None:
        """Make the rig safe and release it, going on past any device that fails."""
        self._release(_raise_any)

    def _release(self, tell: Callable[[list[BaseException]], None]) -> None:
        with self._while_open, signals.deferred():
            devices, self._devices = self._devices, []
            sources = [device.close for device in devices if isinstance(device, Board | BiasSource)]
            problems = self._secure(sources) if sources else []
            problems += _try_all(d.close for d in devices if isinstance(d, Daq | Gauge))
            atexit.unregister(self.close)
            if sources and self.left_unsafe:
                self.on_left_unsafe(self.left_unsafe)
            tell(problems)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        # The first error explains most, so it is the one raised.
        self._release(_raise_any if error is None else _log_all)


def _try_all(steps: Iterable[Callable[[], object]]) -> list[BaseException]:
    problems = []
    for step in steps:
        try:
            step()
        except BaseException as problem:
            problems.append(problem)
    return problems


def _raise_any(problems: list[BaseException]) -> None:
    for problem in problems:
        if not isinstance(problem, DeviceError):
            raise problem
    if problems:
        raise RunError("; ".join(map(str, problems))) from problems[0]


def _log_all(problems: list[BaseException]) -> None:
    for problem in problems:
        _log.error("While closing the rig: %s", problem)
