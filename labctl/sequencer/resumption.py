"""Whether a stored run can go on: only with the protocol and the rig that it began with."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import protocols
from labctl.analysis.signals import to_volts
from labctl.errors import InputError, translated_errors
from labctl.paths import PathLike, user_path
from labctl.rig.assembly import Rig
from labctl.rig.config import RigConfig, load_rig
from labctl.rig.program import Program, compile_program
from labctl.storage import StoredRun, space
from labctl.storage.schema import Header
from labctl.values.arrays import Floats

# These say where things are kept, how the simulator misbehaves and how shots share records. They do
# not say what the rig is. Nor does the way to a Red Pitaya, whose serial is compared instead.
_FREE_TO_CHANGE = {"name", "faults", "board.bitfile", "run.burst_ms"}
_FREE_TO_CHANGE |= {f"board.{key}" for key in ("host", "key_file", "known_hosts_file")}
_SAME_SCALING = 1e-3
"""Of full scale. A card that calibrates itself again moves by far less."""


@dataclass(frozen=True)
class Resumption:
    run: StoredRun
    header: Header
    config: RigConfig
    program: Program

    def check_rig(self, rig: Rig) -> None:
        """The devices themselves must be the same ones, which only they can say."""
        found = {"devices": rig.identities, "daq_rate_hz": rig.daq.rate_hz}
        stored = {
            "devices": self.run.manifest["devices"],
            "daq_rate_hz": self.header.layout.rate_hz,
        }
        if self.config.simulated:  # Its board's firmware comes with labctl, and is updated with it.
            found["devices"] = rig.identities | {"board": stored["devices"]["board"]}
        if not _same_scaling(self.header.scaling, rig.daq.scaling):
            raise InputError("the rig has changed since the run began: the DAQ's scaling differs")
        _refuse_changes(stored, found)


def plan_resumption(directory: PathLike, rig: PathLike | None = None) -> Resumption:
    """Touches no device. The user's files are checked if they are still where they were."""
    run = StoredRun(user_path(directory, "the run"))
    header, manifest = Header.read(run), run.manifest
    if path := _still_there(manifest["protocol_file"]):
        _check_protocol(path, header)

    with translated_errors(f"{run.directory}: "):
        config = protocols.validate(RigConfig, manifest["rig"])
    if rig := rig or _still_there(manifest["rig_file"]):
        stored, config = config, load_rig(rig, manifest["rig_settings"])
        _refuse_changes(stored.stored(), config.stored())

    program = compile_program(header.protocol, header.calibration, config, header.layout.rate_hz)
    if program.layout != header.layout:
        raise InputError("this labctl would time the shots differently from the one that began")
    _check_space(run, header.shots_requested - run.shots)
    return Resumption(run, header, config, program)


def _same_scaling(stored: Floats, now: Floats) -> bool:
    """Compared in volts: the coefficients themselves differ by many orders of magnitude."""
    counts = np.tile(np.array([-32768, -16384, 0, 16384, 32767], np.int16), (len(stored), 1))
    was_v, now_v = to_volts(counts, stored), to_volts(counts, now)
    return bool(np.all(abs(now_v - was_v) <= _SAME_SCALING * abs(was_v[:, :1])))


def _check_space(run: StoredRun, shots: int) -> None:
    needed = space.bytes_needed(run.columns, shots) + space.FLOOR_BYTES
    if shots > 0 and (free := space.free_bytes(run.directory)) < needed:
        raise InputError(
            f"too little disk space to finish {run.directory}: it needs "
            f"{space.format_bytes(needed)} more, and {space.format_bytes(free)} is free"
        )


def _still_there(name: str | None) -> Path | None:
    return Path(name) if name and Path(name).is_file() else None


def _check_protocol(path: Path, header: Header) -> None:
    lever = header.calibration
    with translated_errors(f"the protocol in {path} has changed since the run began: "):
        now = protocols.load(path).build(header.protocol.parameters, f0_hz=lever.f0_hz, Q=lever.Q)
    if now.fingerprint() != header.protocol.fingerprint():
        raise InputError(f"the protocol in {path} has changed since the run began")


def _refuse_changes(stored: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    if changes := list(_changes(stored, now)):
        raise InputError(f"the rig has changed since the run began: {'; '.join(changes[:5])}")


def _changes(stored: Mapping[str, Any], now: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key in {**stored, **now}:
        was, is_now = stored.get(key), now.get(key)
        if prefix + key in _FREE_TO_CHANGE or was == is_now:
            continue
        if isinstance(was, Mapping) and isinstance(is_now, Mapping):
            yield from _changes(was, is_now, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} was {was!r} and is {is_now!r}"
