"""Records of other acquisition software as shots, and export to TDMS."""

from labctl.importing.formats.tdms_export import export_tdms
from labctl.importing.reader import Records, open_records
from labctl.importing.shot import RecordedShot

__all__ = ["RecordedShot", "Records", "export_tdms", "open_records"]
