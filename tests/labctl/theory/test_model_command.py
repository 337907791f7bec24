import json

import pytest

from labctl.cli import main


def figures(capsys, *arguments):
    assert main(["model", "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("key", ["sim.Q", "Q", "SIM.q"])
def test_json(capsys, key):
    found = figures(capsys, "--set", "tau_ms=4", "--set", f"{key}=80", "--thermal-only")
    assert found["work_kT"][-1] == pytest.approx(2.035, abs=5e-4)
    assert len(found["success_rate"]) == 45
    assert found["warning"] is None


def test_a_diverging_run(capsys):
    found = figures(capsys, "--set", "tau_ms=2")
    assert found["diverges"]
    assert found["saturation_temperature"] is None
    assert main(["model", "--set", "tau_ms=2"]) == 0
    text = capsys.readouterr().out
    assert all(part in text for part in ("1.243", "3.46 ms", "Warning"))


def test_another_protocol_and_lever(capsys):
    found = figures(capsys, "single-erasure", "--set", "sim.f0_hz=1000")
    assert (found["erasures"], found["relax_ms"], found["f0_hz"]) == (1, 20, 1000)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--set tau=4", "did you mean 'tau_ms'"),
        ("--set tau_ms=nan", "tau_ms"),
        ("--set sim.Q=-1", "Q = '-1'"),
        ("--set Q=10 --set sim.Q=20", "twice"),
        ("--set sim.delay_us=1", "the models have no sim.delay_us"),
        ("--set tau_ms", "KEY=VALUE"),
        ("equilibrium", "do not describe"),
    ],
)
def test_bad_input(capsys, arguments, cause):
    assert main(["model", *arguments.split()]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err
    assert not printed.out
