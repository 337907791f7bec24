"""`labctl check`. It takes the arguments of `run`."""

import argparse

from firmware.registers import TABLE_SEGMENTS
from labctl.cli import options, run
from labctl.sequencer.plan import make_plan
from labctl.storage.space import format_bytes
from labctl.wording import format_duration

add_arguments = run.add_arguments


def main(args: argparse.Namespace) -> int:
    plan = make_plan(run.job_from(args))
    facts = plan.summary()
    if args.json:
        options.print_json(facts)
        return 0
    rig = "SIMULATED rig" if plan.config.simulated else "real rig"
    print(f"{plan.identity.label} can run on the {rig} {plan.config.name!r}.\n")
    together = facts["shots_per_record"]
    in_bursts = f", up to {together} to a record" if together > 1 else ""
    calibration = "" if plan.calibration else " and the calibration"
    rows = {
        "Operations": f"{facts['operations']} in {format_duration(facts['duration_s'])}",
        "One shot": f"{format_duration(facts['shot_s'])}, with its wait",
        "Rig time": f"{format_duration(plan.rig_time_s)} for {plan.shots} shots{in_bursts}",
        "Set-up": f"about {format_duration(plan.setup_s)} more, for the bias{calibration}",
        "Drive": f"up to {facts['peak_drive_v']:.2f} V of {plan.config.drive_limit_v:g} V",
        "Bias": f"{plan.config.setup.bias_v:g} V of {plan.config.bias_limit_v:g} V",
        "Table": f"{facts['table_segments']} of {TABLE_SEGMENTS} segments, "
        f"within {facts['table_error_sigma0']:.2g} σ0",
        "Disk": f"{format_bytes(plan.disk_bytes)}, keeping {plan.keep}",
    }
    for name, text in rows.items():
        print(f"  {name:<12}{text}")
    if not plan.program.delay.matters:
        print(f"\n{facts['delay_effect']}")
    for warning in plan.warnings:
        print(f"\nWarning: {warning}")
    return 0
