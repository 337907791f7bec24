"""A stored run as a TDMS file, for other software."""

import json
from collections.abc import Iterator
from pathlib import Path

from labctl.errors import InputError
from labctl.importing import RecordedShot, export_tdms
from labctl.paths import PathLike
from labctl.storage import StoredRun
from labctl.storage.notes import name_and_notes
from labctl.storage.replay import OnShot
from labctl.storage.schema import Header

_PROPERTIES = ("zero_rad", "sigma0_nm", "Q", "rig_time_s", "time_s", "bias_v", "initial_bit")


def export_run(directory: PathLike, path: PathLike, on_shot: OnShot = lambda *_: None) -> int:
    """Write a run's records as TDMS, with all that is needed to analyse them again."""
    if Path(path).suffix.lower() != ".tdms":
        raise InputError(f"records are exported as TDMS, so the name must end in .tdms: {path}")
    run = StoredRun(directory)
    header, total = Header.read(run), run.shots
    if header.keep == "results":
        raise InputError(f"{run.directory} kept no records to export")
    layout = header.layout
    rate_hz = layout.rate_hz if header.keep == "raw" else 1 / layout.step_s

    def shots() -> Iterator[RecordedShot]:
        for done, row in enumerate(run.rows([header.keep, *_PROPERTIES]), 1):
            properties = {name: float(row[name]) for name in _PROPERTIES}
            yield RecordedShot(row[header.keep], header.scaling, rate_hz, properties)
            on_shot(done, max(done, total))

    name, notes = name_and_notes(run.manifest, run.directory)
    about = run.manifest | {"protocol": header.protocol.to_dict(), "name": name}
    about["notes"] = [[note.time, note.text] for note in notes]
    return export_tdms(path, shots(), json.dumps(about))
