"""`labctl model`: what the paper's models expect of an erasure run."""

import argparse
from dataclasses import asdict
from typing import Any

import protocols
from labctl import theory
from labctl.cli.options import add_json, add_set, parse_settings, print_json
from labctl.errors import InputError
from labctl.wording import describe_protocol
from simulator.settings import SimSettings

_LEVER_KEYS = {"sim.Q": "Q", "sim.f0_hz": "f0_hz", "Q": "Q", "f0_hz": "f0_hz"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "protocol",
        nargs="?",
        default="repeated-erasure",
        metavar="PROTOCOL",
        help="repeated-erasure (the default), single-erasure, or a file that plays the same",
    )
    add_set(parser)
    parser.add_argument(
        "--thermal-only", action="store_true", help="leave out the deterministic terms"
    )
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    protocol, f0_hz, Q = _build(args.protocol, parse_settings(args.set))
    prediction = theory.predict(protocol, f0_hz=f0_hz, Q=Q, deterministic=not args.thermal_only)
    if prediction is None:
        raise InputError(
            f"the models do not describe {describe_protocol(protocol)}: they cover the built-in "
            "erasure with no hysteresis. `labctl sweep` simulates any protocol"
        )
    erasure, simple = prediction.erasure, theory.simple_model(prediction.erasure)
    figures = {
        "protocol": protocol.name,
        **asdict(erasure),
        "deterministic": not args.thermal_only,
        "speed": erasure.speed,
        "A": simple.A,
        "diverges": simple.diverges,
        "saturation_temperature": None if simple.diverges else simple.saturation_temperature,
        "frontier_tau_ms": theory.frontier_tau_ms(erasure),
        "success_rate": prediction.success_rate.tolist(),
        "work_kT": prediction.work_kT.tolist(),
        "peak_temperature": prediction.peak_temperature.tolist(),
        "end_temperature": prediction.end_temperature.tolist(),
        "work_sat_kT": prediction.work_sat_kT,
        "kinetic_peak_kT": prediction.kinetic_peak_kT,
        "warning": theory.divergence_warning(protocol, f0_hz=f0_hz, Q=Q),
    }
    if args.json:
        print_json(figures)
    else:
        print(f"{describe_protocol(protocol)}\n{_describe(figures)}")
    return 0


def _build(name: str, settings: dict[str, str]) -> tuple[protocols.Protocol, float, float]:
    """The protocol, f0 and Q that the settings ask for. The defaults are the simulator's."""
    lever_keys = {key.casefold(): field for key, field in _LEVER_KEYS.items()}
    try:
        recipe = protocols.load(name)
        known = [*recipe.Parameters.model_fields, *_LEVER_KEYS]
        lever: dict[str, str] = {}
        values: dict[str, str] = {}
        for key, value in settings.items():
            if field := lever_keys.get(key.casefold()):
                if field in lever:
                    raise InputError(f"{field} is given twice, under two names")
                lever[field] = value
            elif key.casefold() in map(str.casefold, known):
                values[key] = value
            elif key.casefold().removeprefix("sim.") in map(str.casefold, SimSettings.model_fields):
                raise InputError(f"the models have no {key}; of the lever they take Q and f0_hz")
            else:
                raise InputError(f"unknown key {key!r}: {protocols.suggest(key, known)}")
        sim = protocols.validate(SimSettings, lever)
        return recipe.build(values, f0_hz=sim.f0_hz, Q=sim.Q), sim.f0_hz, sim.Q
    except protocols.ProtocolError as error:
        raise InputError(str(error)) from None


def _describe(figures: dict[str, Any]) -> str:
    count, frontier_ms = figures["erasures"], figures["frontier_tau_ms"]
    saturation = figures["saturation_temperature"]
    which = "" if count == 1 else ", from the sixth on" if count > 5 else ", the last"
    simple = {
        "A (diverges from 1 up)": f"{figures['A']:.3f}",
        "Saturation temperature": "diverges" if figures["diverges"] else f"{saturation:.2f} T0",
        "A = 1 at tau": "none" if frontier_ms is None else f"{frontier_ms:.2f} ms",
    }
    full = {
        f"Success rate after {count}": f"{figures['success_rate'][-1]:.3f}",
        f"Work{which}": f"{figures['work_sat_kT']:.3f} kT",
        f"Peak <K>{which}": f"{figures['kinetic_peak_kT']:.3f} kT",
    }
    terms = "with deterministic terms" if figures["deterministic"] else "thermal part only"
    lines = [
        f"PREDICTED for f0 = {figures['f0_hz']:g} Hz, Q = {figures['Q']:g} and no loop delay; "
        f"speed v1 = {figures['speed']:.3g}"
    ]
    for title, rows in (("Simple model", simple), (f"RE model, {terms}", full)):
        lines += ["", title, *(f"  {name:<30}{text}" for name, text in rows.items())]
    if figures["cold_Q"]:
        lines += ["", "The work leaves out the feedback, which is a refrigerator."]
    if figures["warning"]:
        lines += ["", f"Warning: {figures['warning']}"]
    return "\n".join(lines)
