"""The protocol that a search found, as a table file and as a TOML protocol."""

import numpy as np

from labctl.optimizing.problem import Problem, Scatter
from labctl.reporting.tables import Table
from labctl.values.arrays import Floats
from labctl.wording import format_duration


def table_file(problem: Problem, knots: Floats) -> bytes:
    columns = {"t_ms": _times_ms(problem, knots), "x0": knots[1], "x1": knots[2]}
    return Table.of(columns | ({"damping": knots[3]} if problem.bounds.damping else {})).to_csv()


def protocol_file(problem: Problem, knots: Floats, seed: int) -> bytes:
    """It plays the same as the table file does with the problem's settings."""
    table, lever = problem.table, problem.lever
    steps = []
    gaps_ms = np.diff(_times_ms(problem, knots), prepend=0)
    for gap_ms, (x0, x1, damping) in zip(gaps_ms, knots[1:].T, strict=True):
        keys = [f"ramp_ms = {gap_ms:.10g}"] if gap_ms else []
        keys += [f'x0 = "{x0:.10g} * (1 - 2 * target)"', f"x1 = {x1:.10g}"]
        keys += [f"damping = {damping:.10g}"] if problem.bounds.damping else []
        steps.append(", ".join(keys))
    steps.append(
        f'hold_ms = "hold_ms", x0 = 0, x1 = {table["X1"]!r}, damping = 0, '
        f'judge = "{table["judge"]}"'
    )
    hold, erasures = (
        f'default = {table["hold_ms"]!r}, unit = "ms", min = 0',
        f"default = {table['erasures']}, integer = true, min = 1",
    )
    lines = [
        f"# {_origin(problem, seed)}",
        "format = 1",
        f'description = "Erasure in {format_duration(table["duration_ms"] / 1e3)} with the least '
        f"{problem.minimize}, for f0 = {lever.f0_hz:.5g} Hz, Q = {lever.Q:.3g} and a delay of "
        f'{lever.delay_us:.3g} µs"',
        "",
        f"rest = {{ x0 = 0, x1 = {table['X1']!r} }}",
        "",
        "[parameters]",
        f'erasures = {{ {erasures}, description = "Erasures in one shot" }}',
        f'hold_ms = {{ {hold}, description = "Time in the resting wells after each" }}',
        "",
        "[[operation]]",
        'repeat = "erasures"',
        "target = [0, 0, 1, 1]",
        "steps = [",
        *(f"    {{ {step} }}," for step in steps),
        "]",
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def _times_ms(problem: Problem, knots: Floats) -> Floats:
    return np.round(knots[0] * problem.table["duration_ms"], 9)


def _origin(problem: Problem, seed: int) -> str:
    if problem.scatter != Scatter():
        return f"Found by labctl optimize with the seed {seed}, for a calibrated lever."
    words = [f"--minimize {problem.minimize}"]
    words += [f"--max-error {problem.max_error:.10g}"] if problem.max_error else []
    for name, (low, high) in zip(("x0", "x1", "damping"), problem.bounds.columns, strict=False):
        words.append(f"--{name}={low:.10g}:{high:.10g}")
    lever = {f"sim.{key}": value for key, value in problem.lever.model_dump().items()}
    for key, value in (problem.table | lever).items():
        words.append(f"--set {key}={value if isinstance(value, str) else format(value, '.10g')}")
    words += [f"--effort {problem.effort:.10g}"] if problem.effort != 1 else []
    return f"Found by: labctl optimize {' '.join(words)} --seed {seed}"
