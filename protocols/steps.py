"""Turn a protocol file's steps into rows and operations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from protocols.errors import ProtocolError
from protocols.expressions import evaluate
from protocols.model import Floats, Operation, Protocol, check_size, without_idle_rows
from protocols.schema import Block, ProtocolFile

Names = Mapping[str, float | None]

GIVEN_NAMES = ("f0_hz", "Q", "period_ms", "pi", "target")

# Times are summed as whole picoseconds, which floats hold exactly up to the longest protocol.
# So every repeat has the same length, and an operation ends exactly on a row.
_PS_PER_S = 1e12
_CONTROLS = ("x0", "x1", "damping")


@dataclass(frozen=True)
class _Pass:
    """One operation, timed from its own start."""

    target: int | None
    rows: Floats  # (ps since the row before, x0, x1, damping); NaN keeps a control as it is
    length_ps: float
    judged_ps: tuple[float, float]


def build(
    name: str, file: ProtocolFile, parameters: dict[str, Any], f0_hz: float, Q: float
) -> Protocol:
    names = {**parameters, "f0_hz": f0_hz, "Q": Q, "period_ms": 1e3 / f0_hz, "pi": math.pi}
    rest_x0 = evaluate(file.rest.x0, names, "rest.x0")
    rest_x1 = evaluate(file.rest.x1, names, "rest.x1")

    passes: list[_Pass] = []
    for number, block in enumerate(file.operation, 1):
        passes += _repeats(block, names, f"operation[{number}]", before=len(passes))
    check_size(
        rows=sum(len(each.rows) for each in passes),
        duration_s=sum(each.length_ps for each in passes) / _PS_PER_S,
    )

    rows = np.vstack([[0.0, rest_x0, rest_x1, 0.0], *(each.rows for each in passes)])
    last_given = np.where(np.isnan(rows), 0, np.arange(len(rows))[:, None])
    rows = np.take_along_axis(rows, np.maximum.accumulate(last_given), axis=0)
    rows[:, 0] = np.cumsum(rows[:, 0]) / _PS_PER_S
    t_s, x0, x1, damping = without_idle_rows(rows).T
    return Protocol(
        name=name,
        description=file.description,
        parameters=parameters,
        t_s=t_s,
        x0=x0,
        x1=x1,
        damping=damping,
        operations=_operations(passes),
        rest_x0=rest_x0,
        rest_x1=rest_x1,
        initial="both" if file.initial == "both" else _bit(file.initial, names, "initial"),
        hysteresis=evaluate(file.hysteresis, names, "hysteresis"),
    )


def _repeats(block: Block, names: Names, key: str, before: int) -> list[_Pass]:
    repeat = evaluate(block.repeat, names, f"{key}.repeat")
    if repeat < 0 or not repeat.is_integer():
        raise ProtocolError(f"{key}.repeat is {repeat:g}; it must be a whole number, 0 or more")
    check_size(operations=before + repeat)
    pattern = [_bit(target, names, f"{key}.target") for target in block.target] or [None]
    by_target = {target: _one_pass(block, target, names, key) for target in dict.fromkeys(pattern)}
    return [by_target[pattern[index % len(pattern)]] for index in range(int(repeat))]


def _one_pass(block: Block, target: int | None, names: Names, key: str) -> _Pass:
    if target is not None:
        names = {**names, "target": target}
    rows = []
    now_ps = 0.0
    judged_ps = None
    for number, step in enumerate(block.steps, 1):
        place = f"{key}.steps[{number}]"
        controls = [
            math.nan if (v := getattr(step, c)) is None else evaluate(v, names, f"{place}.{c}")
            for c in _CONTROLS
        ]
        if step.ramp_ms is not None:
            length_ps = _length_ps(step.ramp_ms, names, f"{place}.ramp_ms")
        else:
            length_ps = _length_ps(step.hold_ms or 0, names, f"{place}.hold_ms")
            rows.append([0.0, *controls])
        rows.append([length_ps, *controls])
        if step.judge:
            judged_ps = (now_ps + length_ps if step.judge == "end" else now_ps, now_ps + length_ps)
        now_ps += length_ps
    if now_ps == 0:
        raise ProtocolError(f"{key} takes no time; it needs a ramp_ms or hold_ms above 0")
    return _Pass(target, np.array(rows), now_ps, judged_ps or (now_ps, now_ps))


def _operations(passes: list[_Pass]) -> tuple[Operation, ...]:
    operations = []
    start_ps = 0.0
    for each in passes:
        start_s, end_s, from_s, until_s = (
            (start_ps + offset_ps) / _PS_PER_S for offset_ps in (0, each.length_ps, *each.judged_ps)
        )
        operations.append(Operation(start_s, end_s, each.target, from_s, until_s))
        start_ps += each.length_ps
    return tuple(operations)


def _length_ps(value: float | str, names: Names, key: str) -> float:
    length_ms = evaluate(value, names, key)
    if length_ms < 0:
        raise ProtocolError(f"{key} is {length_ms:g}; a time cannot be negative")
    check_size(duration_s=length_ms / 1e3)
    return float(round(length_ms * 1e9))


def _bit(value: float | str, names: Names, key: str) -> Any:
    bit = evaluate(value, names, key)
    if bit not in (0, 1):
        raise ProtocolError(f"{key} is {bit:g}; a state is 0 or 1")
    return int(bit)
