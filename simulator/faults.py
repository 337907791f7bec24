"""Faults for the simulated rig: which ones a user asked for, and when each strikes."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PositiveInt

from simulator.devices.clock import VirtualClock

# These spoil one record, so they wait for a shot. All others can strike at any time.
RECORD_FAULTS = (
    "missed_trigger",
    "early_trigger",
    "extra_trigger",
    "short_read",
    "read_timeout",
    "overflow",
)
# Keeps these draws apart from the world's noise, which comes from the same seed and stream.
_SEED_TAG = 0xFA17


def _trigger_list(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip("[]() ").replace(",", " ").split()
    return [value] if isinstance(value, int | float | np.integer) else value


Chance = Annotated[float, Field(ge=0, le=1, description="probability per shot")]
Triggers = Annotated[
    tuple[PositiveInt, ...],
    BeforeValidator(_trigger_list),
    Field(description="strikes at these shots, counted from 1, retakes included"),
]


class Faults(BaseModel):
    """The [faults] section of a rig file. Everything is off by default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    missed_trigger: Chance = 0.0
    missed_trigger_at: Triggers = ()
    early_trigger: Chance = 0.0
    early_trigger_at: Triggers = ()
    extra_trigger: Chance = 0.0
    extra_trigger_at: Triggers = ()
    short_read: Chance = 0.0
    short_read_at: Triggers = ()
    read_timeout: Chance = 0.0
    read_timeout_at: Triggers = ()
    overflow: Chance = 0.0
    overflow_at: Triggers = ()
    daq_dies: Chance = 0.0
    daq_dies_at: Triggers = ()
    board_dies: Chance = 0.0
    board_dies_at: Triggers = ()
    late_reply: Chance = 0.0
    late_reply_at: Triggers = ()
    stale_reply: Chance = 0.0
    stale_reply_at: Triggers = ()
    pressure_burst: Chance = 0.0
    pressure_burst_at: Triggers = ()
    gauge_fault: Chance = 0.0
    gauge_fault_at: Triggers = ()
    lost_light: Chance = 0.0
    lost_light_at: Triggers = ()
    clipping: Chance = 0.0
    clipping_at: Triggers = ()
    compliance: Chance = 0.0
    compliance_at: Triggers = ()
    kick: Chance = 0.0
    kick_at: Triggers = ()
    host_stall: Chance = 0.0
    host_stall_at: Triggers = ()

    source_live_v: float = Field(0.0, ge=-210, le=210, description="the bias is found on at this")
    source_488_1: bool = Field(False, description="the source is set to the GPIB protocol 488.1")
    counter_stuck: bool = Field(False, description="the DAQ's count of samples stays at 0")
    wrong_firmware: bool = Field(False, description="the board reports another version")
    trigger_unwired: bool = Field(False, description="no trigger ever reaches the DAQ")
    setup_fails_at: int = Field(0, ge=0, description="this call to a vendor library fails")

    duration_s: float = Field(5.0, gt=0, description="rig time until a bad condition recovers")
    burst_factor: float = Field(10.0, gt=0, le=1000, description="a burst multiplies the pressure")
    compliance_sag: float = Field(5e-4, gt=0, le=1, description="share of the bias that is lost")
    kick_sigma0: float = Field(200.0, gt=0, le=1e4, description="amplitude that a kick leaves")
    stall_s: float = Field(10.0, gt=0, le=3600, description="length of a host stall")

    @property
    def active(self) -> bool:
        """Whether any fault is switched on."""
        switches = [*NAMES, *(f"{name}_at" for name in NAMES)]
        switches += ["source_live_v", "source_488_1", "counter_stuck"]
        switches += ["wrong_firmware", "trigger_unwired", "setup_fails_at"]
        return any(getattr(self, switch) for switch in switches)


NAMES = tuple(name for name in Faults.model_fields if f"{name}_at" in Faults.model_fields)


class TransferError(Exception):
    """A call that failed on its way to a device. Each seam turns it into its vendor's error."""


class Injector:
    """Decides when faults strike. `effects` says what each does, but for the record faults.

    `triggers` counts the board's triggers, and each further shot of a burst as one more. `calls`
    counts the calls into vendor libraries, and `log` holds (time_s, trigger, name) for the latest
    faults.
    """

    def __init__(
        self,
        settings: Faults,
        seed: int,
        stream: int,
        clock: VirtualClock,
        effects: Mapping[str, Callable[[], object]],
    ) -> None:
        self.settings = settings
        self.triggers = 0
        self.calls = 0
        self.log: deque[tuple[float, int, str]] = deque(maxlen=10_000)
        self._clock = clock
        self._burst = (1, 0.0)
        self._effects = effects
        self._random = np.random.default_rng([_SEED_TAG, stream, seed])
        self._chances = np.array([getattr(settings, name) for name in NAMES])
        self._due: dict[int, set[str]] = {}
        self._listed: dict[int, set[str]] = {}
        self._failing_calls: dict[int, BaseException] = {}
        # A resumed run counts its triggers from 1 again, and must get past what stopped it.
        if stream == 0:
            for name in NAMES:
                for trigger in getattr(settings, f"{name}_at"):
                    self._listed.setdefault(trigger, set()).add(name)
        if settings.setup_fails_at:
            self.fail_setup(settings.setup_fails_at)
        self._draw_for_next_shot()

    def inject(self, name: str) -> None:
        """Strike now, or at the next shot if the fault is one of a record."""
        if name in self._effects:
            self._strike(name, self.triggers)
        else:
            self.schedule(name, self.triggers + 1)

    def schedule(self, name: str, trigger: int) -> None:
        """Strike at this trigger, counted from 1 since the rig was built."""
        if name not in NAMES:
            raise ValueError(f"there is no fault {name!r}; there are {', '.join(NAMES)}")
        if trigger <= self.triggers:
            raise ValueError(f"trigger {trigger} has already gone by")
        self._due.setdefault(trigger, set()).add(name)

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """The settings' `NAME_at` do not count the triggers within this block."""
        listed, self._listed, start = self._listed, {}, self.triggers
        try:
            yield
        finally:
            self._listed = {at + self.triggers - start: names for at, names in listed.items()}

    def fail_setup(self, step: int, exception: BaseException | None = None) -> None:
        """Fail the step-th vendor call from now, with this exception or the vendor's own."""
        self._failing_calls[self.calls + step] = exception or TransferError()

    def on_call(self) -> None:
        self.calls += 1
        if self.calls in self._failing_calls:
            raise self._failing_calls.pop(self.calls)

    def on_arm(self) -> bool:
        """Whether a stray edge comes now, ahead of the board's."""
        due = self._due_next()
        if "early_trigger" not in due:
            return False
        due.remove("early_trigger")
        self._strike("early_trigger", self.triggers + 1)
        return True

    @contextmanager
    def burst(self, shots: int, period_s: float) -> Iterator[None]:
        """A trigger within this block plays so many shots, and each has its own faults."""
        self._burst = shots, period_s
        try:
            yield
        finally:
            self._burst = 1, 0.0

    def on_trigger(self) -> set[str]:
        """Strike with what is due, each at its shot's start, and return the names."""
        (shots, period_s), struck = self._burst, set()
        for place in range(shots):
            due = self._due_next()
            self.triggers += 1
            del self._due[self.triggers]
            if place and "early_trigger" in due:  # by now the record is under way
                due.add("extra_trigger")
            due.discard("early_trigger")
            for name in sorted(due):
                if place:
                    self._clock.after(place * period_s, partial(self._strike, name, self.triggers))
                else:
                    self._strike(name, self.triggers)
            struck |= due
            self._draw_for_next_shot()
        return struck

    def _due_next(self) -> set[str]:
        due = self._due.setdefault(self.triggers + 1, set())
        due |= self._listed.pop(self.triggers + 1, set())
        return due

    def _strike(self, name: str, trigger: int) -> None:
        self.log.append((self._clock.now(), trigger, name))
        if name not in RECORD_FAULTS:
            self._effects[name]()

    def _draw_for_next_shot(self) -> None:
        # One draw for every fault, so that switching one on does not move the others.
        for index in np.flatnonzero(self._random.random(len(NAMES)) < self._chances):
            self.schedule(NAMES[index], self.triggers + 1)
