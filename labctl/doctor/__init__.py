"""Tests a rig device by device, then wire by wire, and says what to mend."""

from labctl.doctor.examination import Finding, examine

__all__ = ["Finding", "examine"]
