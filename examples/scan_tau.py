"""The paper's scan: 2000 shots of 45 erasures at each of four speeds. Runs go to ./runs."""

import labctl

with labctl.open_rig() as rig:  # open_rig("rig.toml") for your own
    calibration = labctl.calibrate(rig)
    for tau_ms in (6, 4, 2, 1):
        run = labctl.run(
            "repeated-erasure", rig=rig, calibration=calibration, shots=2000, tau_ms=tau_ms
        )
        print(f"tau = {tau_ms} ms: R = {run.success_rate[-1]:.3f}, W = {run.work_sat_kT:.2f} kT")
