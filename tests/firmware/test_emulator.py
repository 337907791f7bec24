"""The fast form against the clock-by-clock form, and the latency of the latter."""

import numpy as np
import pytest

from firmware import stimulus
from firmware.emulator import Emulator
from firmware.errors import SettingError
from firmware.fast import FastBoard
from firmware.ports import OUTPUTS, index
from firmware.registers import INDICATORS, LATENCY_CLOCKS
from tests.firmware.bench import ARMED

COLUMN = {port.name: column for column, port in enumerate(OUTPUTS)}


def assert_forms_agree(script, ratio):
    """Every drive, and every indicator after each block of samples."""
    fast, clocked, pending = FastBoard(), Emulator(ratio), []
    for action in script:
        pending.append(action)
        if action is None:
            fast.reset()
        elif isinstance(action, tuple):
            fast.write(*action)
        else:
            outputs = clocked.clock(stimulus.to_clocks(pending, ratio))
            pending.clear()
            drives = outputs[outputs[:, COLUMN["dac_valid"]] == 1, COLUMN["dac"]]
            assert np.array_equal(fast.run(*action), drives)
            for register in INDICATORS:
                assert fast.read(register.name) == outputs[-1, COLUMN[register.name]], register.name


@pytest.mark.parametrize("ratio", [1, 3, 20])
def test_the_forms_agree_on_random_episodes(ratio):
    rng = np.random.default_rng(ratio)
    script = (action for _ in range(120) for action in stimulus.random_episode(rng))
    assert_forms_agree(script, ratio)


@pytest.mark.parametrize(
    "script",
    [
        stimulus.extreme_registers,
        stimulus.interrupted_shots,
        stimulus.longest_table,
        stimulus.long_counts,
    ],
)
def test_the_forms_agree_on_directed_scripts(script):
    assert_forms_agree(script(np.random.default_rng(0)), 1)


@pytest.mark.parametrize("ratio", [1, 20])
def test_latency_is_as_stated_and_the_trigger_keeps_step(ratio):
    board = Emulator(ratio)
    board.clock(stimulus.to_clocks([*ARMED.items(), ("prelude_samples", 5), ("fire", 1)], 1))
    outputs = board.clock([(0, 1, 9, 0, -1, 0)] * 60)
    for name in ("dac", "dac_valid", "trigger"):
        assert np.flatnonzero(outputs[:, COLUMN[name]])[0] + 1 == LATENCY_CLOCKS
    assert set(np.diff(np.flatnonzero(outputs[:, COLUMN["dac_valid"]]))) == {ratio}
    assert LATENCY_CLOCKS / 40e6 <= 250e-9


@pytest.mark.parametrize(
    "rows", [[(0, 0, 0, 0)], [(0, 0, 0, 0, 999, 0)], [(0, 0, 0, 0, index("busy"), 1)]]
)
def test_a_malformed_stimulus_is_refused(rows):
    with pytest.raises(SettingError, match="stimulus"):
        Emulator().clock(rows)
