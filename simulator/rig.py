"""The simulated rig: a world, four devices wired to it, and faults that strike them."""

import itertools
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

from firmware.registers import SIMULATION_BITFILE
from simulator.devices.bias import SimulatedBias
from simulator.devices.board import SimulatedBoard
from simulator.devices.clock import VirtualClock
from simulator.devices.daq import WIRED_INPUTS, WIRED_TRIGGER, SimulatedDaq
from simulator.devices.gauge import SimulatedGauge
from simulator.faults import Faults, Injector
from simulator.redpitaya.machine import SIMULATION_BITSTREAM, SimulatedRedPitaya
from simulator.settings import SimSettings
from simulator.vendor import daqmx, fpga, visa
from simulator.world import World

_BIAS_RESOURCE = "GPIB0::24::INSTR"
_GAUGE_RESOURCE = "ASRL1::INSTR"
_SENSOR_ERROR = 3
# Enough to put I or Q beyond 5 V at every phase.
_TOO_MUCH_LIGHT = 2.0
_EARLY_TRIGGER_LEAD_S = 0.001

_rig_numbers = itertools.count(1)


class SimulatedRig:
    """A bench for the real drivers. One thread drives a rig, and any number may be open.

    Open each driver with `clock`, and with its section of `connections` laid over its settings.
    `daq`, `board`, `bias` and `gauge` are the devices themselves, whose state outlives both the
    drivers and `close`. A Red Pitaya is both of the first two.
    """

    daq: SimulatedDaq | SimulatedRedPitaya
    board: SimulatedBoard | SimulatedRedPitaya

    def __init__(
        self,
        settings: SimSettings | None = None,
        faults: Faults | None = None,
        seed: int = 0,
        stream: int = 0,
    ) -> None:
        self.settings = settings or SimSettings()
        faults = faults or Faults()
        number = next(_rig_numbers)
        self._episodes: Counter[str] = Counter()
        with ExitStack() as stack:
            self.world = World(self.settings, seed, stream)
            stack.callback(self.world.close)
            self.clock = VirtualClock(self.world)
            self.bias = SimulatedBias(self.world, self.clock)
            self.gauge = SimulatedGauge(self.world, self.clock)

            self.faults = Injector(faults, seed, stream, self.clock, self._effects(faults))
            self.world.on_trigger = self._on_trigger
            self.bias.scpi = not faults.source_488_1
            plug = self._plug_ni if self.settings.board_kind == "ni" else self._plug_red_pitaya
            self._addresses = plug(number, stack)
            stack.callback(self.board.freeze)
            if faults.wrong_firmware:
                self.board.version += 1
            if faults.source_live_v:
                self.bias.leave_on(faults.source_live_v)
                self.clock.spend(abs(faults.source_live_v) / self.settings.bias_slew_v_per_s)

            instruments = {_BIAS_RESOURCE: self.bias, _GAUGE_RESOURCE: self.gauge}
            self._visa_library = stack.enter_context(
                visa.plugged(number, instruments, self.clock, self.faults.on_call)
            )
            self._plugs = stack.pop_all()

    @property
    def connections(self) -> dict[str, dict[str, Any]]:
        """Where the devices are, by rig-file section. The names differ from rig to rig."""
        return self._addresses | {
            "bias": {"resource": _BIAS_RESOURCE, "visa_library": self._visa_library},
            "gauge": {"resource": _GAUGE_RESOURCE, "visa_library": self._visa_library},
        }

    @property
    def is_safe(self) -> bool:
        """The drive is 0, and the bias is at 0 and off."""
        return self.board.drive_v == 0 and self.bias.level_v == 0 and not self.bias.output_on

    @property
    def is_released(self) -> bool:
        """No task or session is open."""
        sessions = [self.board.open_sessions, self.bias.open_sessions, self.gauge.open_sessions]
        return self.daq.open_tasks == 0 and not any(sessions)

    def loop_back(self) -> None:
        """Wire a Red Pitaya's output to its first input."""
        assert isinstance(self.board, SimulatedRedPitaya)
        self.board.top.loop_back()

    def close(self) -> None:
        """Unplug the devices as they are. Making them safe is the drivers' job."""
        self._plugs.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _plug_ni(self, number: int, stack: ExitStack) -> dict[str, dict[str, Any]]:
        self.daq = daq = SimulatedDaq(daqmx.device_name(number), self.world, self.clock)
        self.board = board = SimulatedBoard(fpga.resource_name(number), self.world)
        daq.on_arm = self._on_arm
        daq.counter_stuck = self.faults.settings.counter_stuck
        stack.enter_context(daqmx.plugged(daq, self.faults.on_call))
        stack.enter_context(fpga.plugged(board, self.faults.on_call))
        inputs = dict(zip(["i_channel", "q_channel", "monitor_channel"], WIRED_INPUTS, strict=True))
        return {
            "daq": {"device": daq.name, "trigger": WIRED_TRIGGER, **inputs},
            "board": {
                "resource": board.name,
                "bitfile": SIMULATION_BITFILE,
                "clock_hz": self.settings.board_clock_hz,
                "sample_rate_hz": self.settings.board_rate_hz,
            },
        }

    def _plug_red_pitaya(self, number: int, stack: ExitStack) -> dict[str, dict[str, Any]]:
        self.daq = self.board = board = SimulatedRedPitaya(self.world, self.clock, self.faults)
        where = {"host": board.name, "bitfile": SIMULATION_BITSTREAM, "dial": board.dial}
        return {"daq": {}, "board": where}

    def _on_arm(self) -> None:
        if self.faults.on_arm():
            self.daq.edge()
            self.clock.spend(_EARLY_TRIGGER_LEAD_S)

    def _on_trigger(self, time_s: float) -> None:
        struck = self.faults.on_trigger()
        if not ("missed_trigger" in struck or self.faults.settings.trigger_unwired):
            self.daq.edge(struck)

    def _effects(self, faults: Faults) -> dict[str, Callable[[], object]]:
        def for_a_while(name: str, target: object, bad: float, good: float) -> Callable[[], None]:
            def begin() -> None:
                self._episodes[name] += 1
                setattr(target, name, bad)
                self.clock.after(faults.duration_s, end)

            def end() -> None:
                self._episodes[name] -= 1
                if not self._episodes[name]:  # Overlapping episodes end with the last.
                    setattr(target, name, good)

            return begin

        def late_reply() -> None:
            self.bias.delay_next_reply()
            self.gauge.delay_next_reply()

        def stale_reply() -> None:
            self.bias.leave_stale_reply()
            self.gauge.leave_stale_reply()

        usual_mbar = self.settings.pressure_mbar
        burst_mbar = usual_mbar * faults.burst_factor
        return {
            "daq_dies": lambda: self.daq.die(),
            "board_dies": lambda: setattr(self.board, "dead", True),
            "late_reply": late_reply,
            "stale_reply": stale_reply,
            "pressure_burst": for_a_while("pressure_mbar", self.world, burst_mbar, usual_mbar),
            "gauge_fault": for_a_while("status", self.gauge, _SENSOR_ERROR, 0),
            "lost_light": for_a_while("light", self.world, 0.0, 1.0),
            "clipping": for_a_while("light", self.world, _TOO_MUCH_LIGHT, 1.0),
            "compliance": for_a_while("sag", self.bias, faults.compliance_sag, 0.0),
            "kick": lambda: self.world.kick(faults.kick_sigma0),
            "host_stall": lambda: self.clock.stall(faults.stall_s),
        }
