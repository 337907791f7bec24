"""Records of other acquisition software (TDMS, HDF5, .npy, CSV) as shots, and export to TDMS."""

from labctl.importing.reader import Records, open_records
from labctl.importing.shot import RecordedShot
from labctl.importing.tdms import export_tdms

__all__ = ["RecordedShot", "Records", "export_tdms", "open_records"]
