"""Drivers for the rig's four devices. They run unchanged on real and on simulated hardware.

Each takes (settings, clock), closes as a context manager and reports trouble as DeviceError.
A vendor's package is imported only when its device is opened.
"""

from drivers.bias import BiasSettings, BiasSource
from drivers.board import Board, BoardSettings, BoardStatus
from drivers.clock import Clock, WallClock
from drivers.daq import Daq, DaqSettings
from drivers.errors import DeviceError, RetakeError
from drivers.gauge import Gauge, GaugeSettings, Pressure

__all__ = [
    "BiasSettings",
    "BiasSource",
    "Board",
    "BoardSettings",
    "BoardStatus",
    "Clock",
    "Daq",
    "DaqSettings",
    "DeviceError",
    "Gauge",
    "GaugeSettings",
    "Pressure",
    "RetakeError",
    "WallClock",
]
