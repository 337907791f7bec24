"""A board that was compiled from version 1 of the firmware, as labs still have.

tests/fixtures/firmware-1 holds that version's Verilog and register file. Never edit them.
"""

from pathlib import Path

import nifpga

from firmware.hdl import HdlBoard

FOLDER = Path(__file__).parents[1] / "fixtures" / "firmware-1"
BITFILE = FOLDER / "simulation_only.lvbitx"
SIGNATURE = nifpga.Bitfile(str(BITFILE)).signature


class Version1Board(HdlBoard):
    def __init__(self):
        super().__init__(rtl=FOLDER)


def fit_version_1(monkeypatch):
    """Put that logic, and its bitfile, in every simulated rig that has `sim.board=hdl`."""
    monkeypatch.setattr("simulator.world_board.HdlBoard", Version1Board)
    monkeypatch.setattr("simulator.rig.SIMULATION_BITFILE", BITFILE)
    monkeypatch.setattr("simulator.vendor.fpga._signature", lambda: SIGNATURE)
