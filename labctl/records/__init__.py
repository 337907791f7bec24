"""Records of other acquisition software (TDMS, HDF5, .npy, CSV) as shots, and export to TDMS."""

from labctl.records.reader import Records, open_records
from labctl.records.shot import RecordedShot
from labctl.records.tdms import export_tdms

__all__ = ["RecordedShot", "Records", "export_tdms", "open_records"]
