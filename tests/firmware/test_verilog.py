"""The Verilog against the emulator and the tools. benchmarks/hdl_*.py run the long versions."""

import csv
import os
import shutil

import numpy as np
import pytest

from firmware import toolchain, vectors
from firmware.emulator import Emulator
from firmware.equivalence import compare
from firmware.errors import HdlError, HdlUnavailableError
from firmware.fast import FastBoard
from firmware.hdl import HdlBoard
from firmware.synthesis import synthesise
from tests.firmware.mutants import MUTANTS, first_difference, mutated_source
from tests.firmware.tools import needs_ghdl, needs_hdl, needs_verilator, needs_yosys


@needs_hdl
@pytest.mark.parametrize("ratio", [1, 20])
def test_every_output_is_equal_on_every_clock(ratio):
    clocks = 5_000_000 if os.environ.get("CI") else 2_000_000
    result = compare(HdlBoard(ratio), ratio, clocks)
    assert result.difference is None
    assert result.clocks >= clocks
    assert result.driven_samples > result.samples / 2
    assert result.shots > 100
    assert min(result.faults_in_mid_shot, result.resets_in_mid_shot) > 5


@needs_hdl
def test_a_one_line_fault_is_caught(tmp_path):
    assert "dac is" in first_difference("ties go to the lower side", tmp_path)


def test_every_listed_fault_still_applies():
    for name in MUTANTS:
        file, text = mutated_source(name)
        assert text != (toolchain.RTL / file).read_text(encoding="utf-8")


@needs_verilator
@pytest.mark.parametrize("ratio", [1, 20])
def test_lint_is_clean(ratio):
    assert "%" not in toolchain.verilate("--lint-only", "-Wall", f"-GCLOCKS_PER_SAMPLE={ratio}")


@needs_yosys
def test_synthesis_has_no_latch_and_puts_the_table_in_block_ram():
    cells = synthesise()
    assert cells["RAMB36E1"] == 32
    assert [cell for cell in cells if cell.startswith(("LD", "RAM", "$_"))] == ["RAMB36E1"]


@pytest.mark.parametrize("make", [Emulator, pytest.param(HdlBoard, marks=needs_hdl)])
@pytest.mark.parametrize("ratio", vectors.RATIOS)
def test_the_clock_vectors_are_true(make, ratio):
    inputs, expected = vectors.read_clocks(ratio)
    assert np.array_equal(make(ratio).clock(inputs), expected)


@needs_ghdl
@pytest.mark.parametrize("ratio", vectors.RATIOS)
def test_the_vhdl_wrapper_with_the_verilog_gives_the_clock_vectors(ratio, tmp_path):
    board = HdlBoard(ratio, rtl=toolchain.wrapped(tmp_path, ratio), top=toolchain.WRAPPER)
    inputs, expected = vectors.read_clocks(ratio)
    assert np.array_equal(board.clock(inputs), expected)


@pytest.mark.parametrize("make", [FastBoard, pytest.param(HdlBoard, marks=needs_hdl)])
def test_the_sample_vectors_are_true(make):
    board, faults = make(), set()
    with (vectors.FOLDER / "samples.csv").open(encoding="ascii", newline="") as file:
        for row in csv.DictReader(file):
            if row["action"] == "reset":
                board.reset()
            elif row["action"] == "sample":
                board.run([int(row["adc_i"])], [int(row["adc_q"])])
                for name in vectors.SAMPLE_OUTPUTS:
                    assert board.read(name) == int(row[name])
                faults.add(row["faults"])
            else:
                board.write(row["action"], int(row["value"]))
    assert faults >= {"0", "1", "2"}


@needs_verilator
def test_without_a_compiler_the_error_says_so(monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(HdlUnavailableError, match=r"no C\+\+ compiler"):
        HdlBoard()


@needs_hdl
def test_an_edited_source_is_not_served_from_the_cache(tmp_path):
    built = toolchain.library(1)
    rtl = shutil.copytree(toolchain.RTL, tmp_path / "rtl")
    assert toolchain.library(1, rtl) == built
    (rtl / "labctl_trip.v").write_text("module broken(", encoding="utf-8")
    with pytest.raises(HdlError, match=r"labctl_trip\.v"):
        toolchain.library(1, rtl)
