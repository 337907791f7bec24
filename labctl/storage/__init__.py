"""The run directory: written crash-safely by one labctl, readable by anyone at any moment."""

from labctl.storage.columns import Column, Dataset
from labctl.storage.layout import FORMAT_VERSION
from labctl.storage.reader import CorruptShotError, StoredRun
from labctl.storage.space import bytes_needed, check_target
from labctl.storage.writer import RunWriter

__all__ = [
    "FORMAT_VERSION",
    "Column",
    "CorruptShotError",
    "Dataset",
    "RunWriter",
    "StoredRun",
    "bytes_needed",
    "check_target",
]
