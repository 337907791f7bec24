import math

import pytest
from pydantic import ValidationError

from simulator.settings import ROUGH, SimSettings


def test_every_setting_has_a_description_a_unit_and_bounds():
    for name, schema in SimSettings.model_json_schema()["properties"].items():
        assert schema["description"] and "unit" in schema, name
        assert "enum" in schema or "maximum" in schema, name


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"q": 10}, "Extra inputs"),
        ({"Q": math.nan}, "finite"),
        ({"Q": -1}, "greater than"),
        ({"board": "fpga"}, "emulator"),
        ({"board_rate_hz": 3e6}, "whole multiple"),
        ({"board_rate_hz": 80e6}, "whole multiple"),
        ({"board_rate_hz": 1e4, "delay_us": 100}, "too slow to simulate f0_hz"),
        ({"mains_pm": 1, "mains_hz": 1e5}, "too slow to simulate the top mains line"),
        ({"board_rate_hz": 40e6, "delay_us": 20}, "12.8 us"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        SimSettings(**settings)


def test_a_delay_shorter_than_the_board_is_refused_with_the_minimum():
    minimum_us = 0.25 + 8 / 40
    assert SimSettings(delay_us=minimum_us).min_delay_us == pytest.approx(minimum_us)
    with pytest.raises(ValidationError, match=f"half a sample.*minimum of {minimum_us:g} us"):
        SimSettings(delay_us=minimum_us - 0.01)


def test_the_rough_rig_changes_each_of_its_settings():
    default, rough = SimSettings(), SimSettings(**ROUGH)
    assert all(getattr(rough, name) != getattr(default, name) for name in ROUGH)
