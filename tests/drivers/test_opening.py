"""Set-up that fails, at any step and in any way, leaves nothing open and nothing energised."""

import subprocess
import sys

import pytest

from drivers import DeviceError, Gauge, GaugeSettings, WallClock
from tests.drivers.bench import DRIVERS, open_driver


@pytest.mark.parametrize("section", DRIVERS)
@pytest.mark.parametrize("kind", [None, KeyboardInterrupt, MemoryError])
def test_failing_at_each_vendor_call_releases_everything(sim, section, kind):
    open_driver(sim, section).close()  # the first time differs: the gauge is still streaming
    before = sim.faults.calls
    with open_driver(sim, section):
        steps = sim.faults.calls - before
    assert steps >= 5
    for step in range(1, steps + 1):
        sim.faults.fail_setup(step, kind and kind())
        with pytest.raises(kind or DeviceError):
            open_driver(sim, section)
        assert sim.is_released and sim.is_safe, step
    open_driver(sim, section).close()


def test_a_missing_visa_library_says_what_to_install(tmp_path):
    settings = GaugeSettings(resource="ASRL1::INSTR", visa_library=str(tmp_path / "visa.so"))
    with pytest.raises(DeviceError, match="install NI-VISA"):
        Gauge(settings, WallClock())


def test_importing_loads_no_vendor_package():
    code = "import sys, drivers, simulator; print({'nidaqmx', 'nifpga', 'pyvisa'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
