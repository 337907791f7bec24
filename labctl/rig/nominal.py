"""A calibration read off the rig's settings: for planning a run, and for testing the real one."""

from datetime import UTC, datetime

from labctl.rig.config import RigConfig
from labctl.values.calibration import Calibration, Ellipse
from simulator.world import Truth, World


def nominal_calibration(config: RigConfig) -> Calibration:
    """Exact for a simulated rig as it starts; for a real one, good for planning only."""
    if config.simulated:
        world = World(config.sim.model_copy(update={"board": "emulator"}), seed=0)
        return true_calibration(world.truth(), config.setup.bias_v)
    setup = config.setup
    return Calibration(
        created=datetime.now(UTC),
        simulated=False,
        method="nominal",
        bias_v=setup.bias_v,
        wavelength_nm=setup.wavelength_nm,
        ellipse=Ellipse(i0_v=0, q0_v=0, a_v=4, b_v=4, skew_rad=0),
        zero_rad=0,
        f0_hz=setup.f0_hz,
        Q=setup.Q,
        sigma0_nm=setup.sigma0_nm,
        noise_m_per_rthz=2e-14,
        x1_per_volt=setup.x1_per_volt,
        delay_us=setup.delay_us,
        output_lag_us=setup.delay_us,
        clock_mismatch_ppm=0,
    )


def true_calibration(truth: Truth, bias_v: float) -> Calibration:
    """What a perfect calibration of the simulated world would find."""
    return Calibration(
        created=datetime.now(UTC),
        simulated=True,
        method="nominal",
        bias_v=bias_v,
        pressure_mbar=truth.pressure_mbar,
        wavelength_nm=truth.wavelength_nm,
        ellipse=Ellipse(**{name: getattr(truth, name) for name in Ellipse.model_fields}),
        zero_rad=truth.working_phase_rad(bias_v),
        f0_hz=truth.f0_hz,
        Q=truth.Q,
        sigma0_nm=truth.sigma0_nm,
        noise_m_per_rthz=truth.noise_m_per_rthz,
        x1_per_volt=truth.x1_per_volt(bias_v),
        delay_us=truth.delay_us,
        force_lag_us=truth.force_lag_us,
        output_lag_us=truth.delay_us,
        clock_mismatch_ppm=(truth.clock_ratio - 1) * 1e6,
        mode2_hz=truth.mode2_hz if truth.mode2_weight else None,
        mode2_weight=truth.mode2_weight,
        mode2_response=truth.mode2_response,
    )
