"""Which rig the window is for, and the check that its files are still those on show."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from labctl.errors import InputError
from labctl.rig.config import RigConfig, load_rig
from labctl.sequencer.plan import Job
from protocols import Recipe


class FileChangedError(InputError):
    """What the window shows is no longer what would run."""

    def __init__(self, file: object) -> None:
        super().__init__(f"the file {Path(str(file)).name} has changed since the window read it")


@dataclass(frozen=True)
class RigChoice:
    """A rig file or preset (None is the simulated rig), and the dotted keys set on top."""

    file: str | None
    settings: Mapping[str, Any]
    seed: int | None
    in_file: RigConfig = field(repr=False)
    """The file as it was when it was chosen."""

    @classmethod
    def read(cls, file: str | None, settings: Mapping[str, Any], seed: int | None) -> Self:
        return cls(file, settings, seed, load_rig(file))

    def check(self) -> None:
        if load_rig(self.file).stored() != self.in_file.stored():
            raise FileChangedError(self.file)

    def load(self) -> RigConfig:
        try:
            return load_rig(self.file, self.settings)
        finally:
            self.check()  # afterwards, so that no edit slips in between

    def place(self, job: Job) -> Job:
        """The job on this rig, with its own settings on top of the rig's."""
        return replace(job, rig=self.file, settings=merged(self.settings, job.settings))


def merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    given = {key.casefold() for key in later}
    return {k: v for k, v in earlier.items() if k.casefold() not in given} | dict(later)


def digest(recipe: Recipe) -> str:
    return hashlib.sha256(recipe.source.encode(errors="replace")).hexdigest()
