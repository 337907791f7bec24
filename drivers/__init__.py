"""Drivers for the rig's four devices. They run unchanged on real and on simulated hardware.

Each takes (settings, clock), closes as a context manager and reports trouble as DeviceError.
A vendor's package is imported only when its device is opened.
"""

from drivers.base import DeviceKind
from drivers.bias import BiasSettings, BiasSource
from drivers.board import Board, BoardKind, BoardStatus
from drivers.clock import Clock, WallClock
from drivers.daq import Daq, DaqKind
from drivers.errors import DeviceError, RetakeError
from drivers.gauge import Gauge, GaugeSettings, Pressure
from drivers.ni.board import BoardSettings
from drivers.ni.daq import DaqSettings
from drivers.redpitaya.board import RedPitayaSettings
from drivers.redpitaya.daq import RecorderSettings

KINDS: dict[str, dict[str, type[DeviceKind]]] = {
    "board": {"ni": BoardSettings, "redpitaya": RedPitayaSettings},
    "daq": {"ni": DaqSettings, "redpitaya": RecorderSettings},
}
"""By section of the rig file and its `kind`, the settings of a device."""

__all__ = [
    "KINDS",
    "BiasSettings",
    "BiasSource",
    "Board",
    "BoardKind",
    "BoardSettings",
    "BoardStatus",
    "Clock",
    "Daq",
    "DaqKind",
    "DaqSettings",
    "DeviceError",
    "Gauge",
    "GaugeSettings",
    "Pressure",
    "RecorderSettings",
    "RedPitayaSettings",
    "RetakeError",
    "WallClock",
]
