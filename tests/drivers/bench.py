"""Opening drivers on a simulated rig, and a small shot that is harmless on a real one."""

import numpy as np

from drivers import (
    BiasSettings,
    BiasSource,
    Board,
    BoardSettings,
    Daq,
    DaqSettings,
    Gauge,
    GaugeSettings,
)
from firmware.compiler import compile_table
from firmware.registers import FULL_SCALE
from firmware.scales import Scales, sine_curve

DRIVERS = {
    "daq": (Daq, DaqSettings),
    "board": (Board, BoardSettings),
    "bias": (BiasSource, BiasSettings),
    "gauge": (Gauge, GaugeSettings),
}

DRIVE_V = 0.05
DRIVE_RAW = round(DRIVE_V * 3276.8)  # on an NI board
# With the projection at zero and the threshold far below it, the drive simply follows x1.
KNOTS_S = np.array([0, 1, 3, 3, 4]) * 1e-3
KNOTS_V = np.array([1, 1, -1, 0.5, 0.5]) * DRIVE_V
PRELUDE_S = 1e-3
RECORD_S = 6e-3


def open_driver(sim, section, **changes):
    driver, settings = DRIVERS[section]
    return driver(settings(**sim.connections[section] | changes), sim.clock)


def drive_raw(board):
    return round(DRIVE_V * board.converters.output_raw_per_v)


def table_for(board, t_s=KNOTS_S, volts=KNOTS_V):
    scales = Scales(board.converters, sine_curve(0.02), board.converters.output_raw_per_v, 1350.0)
    return compile_table(t_s, np.full(len(t_s), -10.0), volts, np.zeros(len(t_s)), scales)


def prepare(board, daq=None, watchdog_s=2.0):
    """Load the small shot and enable the board, which then rests at -DRIVE_V."""
    rate_hz = board.converters.sample_rate_hz
    board.write_all(
        {
            "output_limit": drive_raw(board),
            "watchdog_samples": round(watchdog_s * rate_hz),
            "rest_x0": -FULL_SCALE,
            "rest_x1": -drive_raw(board),
            "prelude_x0": -FULL_SCALE,
            "prelude_samples": round(PRELUDE_S * rate_hz),
        }
    )
    board.upload(table_for(board))
    if daq is not None:
        daq.configure(round(RECORD_S * daq.rate_hz))
    board.enable()


def shoot(board, daq, **options):
    board.heartbeat()
    daq.arm()
    daq.expect_trigger()
    board.fire()
    return daq.read(on_wait=board.heartbeat, **options)


def assert_is_the_small_shot(daq, record):
    """The monitor shows the table at the right times, so no sample has slipped."""
    assert record.dtype == np.int16
    assert record.shape == (3, round(RECORD_S * daq.rate_hz))
    t_s = np.arange(record.shape[1]) / daq.rate_hz - PRELUDE_S
    expected_v = np.interp(t_s, KNOTS_S, KNOTS_V, left=-DRIVE_V, right=-DRIVE_V)
    steady = np.abs(t_s[:, None] - KNOTS_S).min(axis=1) > 20e-6  # a real DAC has to settle
    error_v = (daq.volts(record)[2] - expected_v)[steady]
    assert np.abs(error_v).max() < DRIVE_V / 4
