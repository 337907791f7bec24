"""The keys of a TOML protocol file, format 1. Files in a released format must load for ever."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

FORMAT = 1


def _number_or_expression(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("must be a number, or an expression in quotes")
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Value = Annotated[float | str, PlainValidator(_number_or_expression)]
Judge = Annotated[Literal["throughout", "end"], BeforeValidator(_lower)]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Step(_Keys):
    """Ramp to the given controls, or jump to them and hold. Controls left out stay as they are."""

    ramp_ms: Value | None = None
    hold_ms: Value | None = None
    x0: Value | None = None
    x1: Value | None = None
    damping: Value | None = None
    judge: Judge | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.ramp_ms is not None and self.hold_ms is not None:
            raise ValueError("give ramp_ms or hold_ms, not both; make it two steps")
        return self


class Block(_Keys):
    """One [[operation]]: its steps are played `repeat` times while `target` cycles."""

    repeat: Value = 1
    target: Annotated[list[Value], BeforeValidator(_listed)] = []
    steps: list[Step] = Field(min_length=1)

    @model_validator(mode="after")
    def _one_judgement(self) -> Self:
        judged = sum(step.judge is not None for step in self.steps)
        if judged > 1:
            raise ValueError("only one step of an operation can have judge")
        if judged and not self.target:
            raise ValueError("a step has judge, so the operation needs a target")
        if self.target and not judged:
            raise ValueError('there is a target, so one step needs judge = "throughout" or "end"')
        return self


class Rest(_Keys):
    x0: Value = 0
    x1: Value


class ProtocolFile(_Keys):
    format: int
    description: str = ""
    extends: str | None = None
    parameters: dict[str, Any] = {}
    rest: Rest
    initial: Annotated[Value, BeforeValidator(_lower)] = "both"
    hysteresis: Value = 0
    operation: Annotated[list[Block], BeforeValidator(_listed)] = Field(min_length=1)

    def values(self) -> Iterator[float | str]:
        """Every number or expression outside [parameters]."""
        yield from (self.rest.x0, self.rest.x1, self.initial, self.hysteresis)
        for block in self.operation:
            yield from (block.repeat, *block.target)
            for step in block.steps:
                yield from (value for key, value in step if key != "judge" and value is not None)
