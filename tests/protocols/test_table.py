import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols import ProtocolError, load, table

ROWS = "0,0.25,5\n500,0,0\n500,-10.5,0\n1500.5,-10.5,4\n"
CLEAN = "t_us,x0,x1\n" + ROWS


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "mine.csv"

    def build(content, **values):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path).build(values, f0_hz=1000, Q=10)

    return build


def each_line(template, text=CLEAN):
    return "".join(template.format(*line.split(",")) + "\n" for line in text.splitlines())


def test_a_table_is_one_operation_between_resting_wells(build):
    protocol = build(CLEAN, X1="3", hold_ms="1", target="1")
    assert protocol.t_s * 1e6 == pytest.approx([0, 0, 500, 500, 1500.5, 1500.5, 2500.5])
    assert protocol.x0.tolist() == [0, 0.25, 0, -10.5, -10.5, 0, 0]
    assert protocol.x1.tolist() == [3, 5, 0, 0, 4, 3, 3]
    (operation,) = protocol.operations
    assert tuple(vars(operation).values()) == (0, 0.0025005, 1, 0.0015005, 0.0025005)
    assert build(CLEAN, judge="End").operations[0].judge_from_s == 0.0030005


@pytest.mark.parametrize(("target", "hold_ms"), [(0, 1.5), (1, 0)])
def test_a_table_is_repeated_and_mirrored(build, target, hold_ms):
    one, six = (build(CLEAN, target=target, hold_ms=hold_ms, erasures=n) for n in (1, 6))
    assert [each.target ^ target for each in six.operations] == [0, 0, 1, 1, 0, 0]
    t_s = np.linspace(1e-6, one.duration_s - 1e-6, 50)
    x0, x1, _ = one.at(t_s)
    for number, each in enumerate(six.operations):
        assert each.start_s == pytest.approx(number * one.duration_s)
        assert each.end_s - each.judge_from_s == pytest.approx(hold_ms / 1e3)
        sign = 1 if each.target == target else -1
        assert np.allclose(six.at(each.start_s + t_s)[:2], [sign * x0, x1])


def test_tables_without_a_unit_of_time_are_stretched(build):
    assert build("1 0 5\n2 0 0\n5 6 5", duration_ms=8, hold_ms=0).t_s.tolist()[:3] == [
        0,
        2e-3,
        8e-3,
    ]
    for header in ("", "x0 x1\n"):
        assert build(header + "0 5\n0 0\n6 5", duration_ms=8).at(0.006)[:2] == pytest.approx(
            (3, 2.5)
        )
    for text in (ROWS, "t,x0,x1\n" + ROWS):
        with pytest.raises(ProtocolError, match="set duration_ms"):
            build(text)


def test_a_late_first_row_waits_at_rest_and_damping_is_optional(build):
    protocol = build("damping,t_ms,x0,x1\n0.1,1,0,2\n0.3,2,0,2")
    _, x1, damping = protocol.at([0.0005, 0.0015, 0.003])
    assert (x1.tolist(), damping) == ([5, 2, 5], pytest.approx([0, 0.2, 0]))


MICRO = CLEAN.replace("t_us", "t (µs)")
SAVED_AS = {
    **{e: MICRO.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{e: MICRO.encode(e) for e in ("cp1252", "cp1251", "cp437", "cp850", "mac-roman")},
    **{e: MICRO.replace("µ", "μ").encode(e) for e in ("cp932", "gbk", "cp1253", "utf-8")},
    **{
        header: f"{header}\n{ROWS}"
        for header in (
            "T_US,X0,X1",
            "Time [µs],x_0 (σ0),x₁ / sigma0",
            "time in microseconds,x0(t),x1(t)",
            "t,x0,x1\nµs,σ0,σ0",
            "t_us,x0,x1\n-,-,-",
            "# t_us x0 x1",
            "t,x0,x1\n# us, sigma0, sigma0",
            "# t x0 x1\n# units: µs - -",
            "# t,x0,x1\nus,,",
            "us,sigma0,sigma0",
            "# t_us x1 x0\nt_us,x0,x1",
            "# x0 and x1 for a lever of 1.2 nm\nt_us,x0,x1",
            "# x0 was in nm\nt_us,x0 (sigma0),x1 (sigma0)",
            "% columns: t (us), x0, x1",
            "Learned protocol, 3 May 2024\nf0,1090\n\nt_us,x0,x1",
            "Table of x0 and x1 for the new lever\nt_us,x0,x1",
        )
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": each_line("{};{};{}").replace(".", ","),
    "tabs and decimal commas": each_line("{}\t{}\t{}").replace(".", ","),
    "spaces and decimal commas": each_line("{} {} {}").replace(".", ","),
    "aligned": each_line("{:>9} {:>9} {:>9}", MICRO),
    "aligned with tabs": each_line("{}\t\t{}\t{}"),
    "tabs and spaces": each_line("{}\t{}\t{}").replace("500\t0", "500  0"),
    "padded": each_line(" {} ,\t{} ,\t{} "),
    "quoted": each_line('"{}","{}","{}"'),
    "quoted decimal commas": each_line('"{}","{}","{}"').replace(".", ","),
    "sep": "sep=;\n" + each_line("{};{};{}"),
    "reordered": each_line("{2},{0},{1}"),
    "reordered under a comment": "# " + each_line("{2} {0} {1}"),
    "margins": ";;;;\nTitle;;;;\n" + each_line(";{};{};{};") + ";;;;\n",
    "notes": each_line("{},{},{},note"),
    "pandas": each_line("7,{},{},{}")[1:],
    "comments": CLEAN.replace("5\n", "5  # start\n\n# next, 1, 2\n// more\n"),
    "a header repeated": CLEAN.replace("5\n", "5\n# t_us,x0,x1\n# x1 before x0\n"),
    "rows commented out": CLEAN + "#1600,0,0\n% 1700,0,0\n",
    "rows with notes commented out": each_line("note,{},{},{}")
    + "".join(f"{start},1600,0,0\n" for start in ("# old", "## 2", "//old", "#", '#"old"', "%%a")),
    "numbered rows commented out": each_line("7,{},{},{}")[1:] + "#8,1600,0,0\n",
    "many digits": CLEAN.replace("0.25", "0.25" + "0" * 200),
    "minus": CLEAN.replace("-", "−"),
    "thousands": each_line("{};{};{}").replace(".", ",").replace("1500", "1.500"),
    "spaced thousands": each_line("{};{};{}").replace("1500", "1\u00a0500"),
    "milliseconds": "t_ms,x0,x1\n0,.25,+5\n0.5,0,0\n5E-1,-10.5,0\n1.5005,-10.5,4.",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(build, form):
    assert build(SAVED_AS[form]) == build(CLEAN)


@pytest.mark.parametrize(
    "title",
    [
        "Learned protocol",
        "Protocol 3",
        "# 1,2,3",
        "Run of 2024-05-03",
        "# Columns are t_ms x0 x1",
        "# Learned x0(t) and x1(t) as a function of time",
        "# x0 and x1 at each time; don't edit",
        "# made with X1=5 and a wide range of x0",
        "# x1 ramps down slowly before x0 jumps",
    ],
)
def test_a_title_needs_no_header(build, title):
    assert build(f"{title}\n{ROWS}", duration_ms=1) == build(ROWS, duration_ms=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (f"{damaged}\n{ROWS}", "line 1")
            for damaged in ("O,0,5", "O,O,5", "zero,0,5", "0,0,5x", "#REF!,0,5", "nan,0,5", "0,,5")
        ),
        ("0;0;5\n" + ROWS, "line 2"),
        ("0,5\n" + ROWS, "line 2: 3 values, where 2"),
        ("t_us,x0,x1\nO,O,S\n" + ROWS, "line 2: 't_us' is 'O'"),
        (CLEAN + "#N/A,0,0", "line 6: 't_us' is '#N/A'"),
        (CLEAN + "2000,0", "line 6: 'x1' has no value"),
        (CLEAN + "2000,0,5,5", "line 6: 4 values.*decimal commas"),
        (CLEAN + "2000,inf,5", "line 6: 'x0' is inf"),
        (CLEAN + "2000,1e999,5", "line 6.*finite"),
        (CLEAN + "\n# remark\n1000,0,5", "line 8: time goes back from 1500.5 to 1000"),
        (CLEAN + "Total,1,2", "line 6"),
        (CLEAN + "\0\0", "line 6: a zero byte"),
        ("t_us,x0,x1\n-1,0,5\n" + ROWS, "line 2: the time -1 is negative"),
        ("t_us;x0;x1\n0;0;5\n1.500;0;0", "line 3.*could be 1.500 or 1500"),
        ("t_us\tx0\tx1\n0\t0\t5\n1,500\t0\t0", "line 3.*could be 1.500 or 1500"),
        ("t_us;x0;x1\n0;0,5;5\n1.500;0;0", "line 3.*one decimal mark"),
        ("t (?s),x0,x1\n" + ROWS, "line 1: the unit"),
        ("t_us,x0 (nm),x1\n" + ROWS, "sigma0"),
        ("t_us,x0,x0\n" + ROWS, "same column"),
        ("t_us,x0\n0,0\n1,1", "no column x1"),
        (",x0,x1\n" + ROWS, "first column has no name"),
        ("t_us,x0,x1,dampng\n0,0,0,0", "did you mean 'damping'"),
        ("when,threshold,centre\n" + ROWS, "line 1: unknown column 'when'"),
        ("# x1 x0\n" + ROWS, "names 2 columns"),
        *(
            (
                f"Learned protocol\n{header}\n{ROWS}",
                "line 2: the columns are named .* read as t, x0",
            )
            for header in (
                "# t_ms x1 x0 (units: sigma0)",
                "# Columns are t_ms x1 x0",
                "# Columns are x0 x1 t_ms",
                "# Columns are x0 x1 damping",
                "# Die Spalten sind Zeit x1 x0",
                "Elapsed time (us)  Well centre x1  Threshold x0",
                "# column 1: time\n# column 2: x1\n# column 3: x0",
            )
        ),
        (CLEAN + "# t_us,x1,x0\n2000,5,0", "line 6: this comment names the columns t_us, x1, x0"),
        (CLEAN + "# t_ms x0 x1\n2000,0,5", "line 6.*one unit for each"),
        ("# t_ms x0 x1\n# ms nm nm\n" + ROWS, "line 2: 'x0' is in nm"),
        ("t,x0,x1\n# us,nm,nm\n" + ROWS, "line 2: 'x0' is in nm"),
        ("note,t_ms,x0,x1\na,1,0,5\nb,2,0,0\nTotal,3,0,5", "line 4: 'Total' looks like a summary"),
        ("t,x0,x1\n# ms furlong sigma0\n" + ROWS, "line 2: 'x0' is in furlong"),
        ("us,nm,nm\n" + ROWS, "line 1: column 2 is in nm"),
        ("# t_ms x0 x1 (units: nm)\n" + ROWS, "line 1: this line says nm"),
        ("t_ms,x0,x1\nus,,\n" + ROWS, "line 2: the unit us contradicts"),
        *(
            (f"note,t_ms,x0,x1\n{rows}\nend,3,0,5", f"line {line}.*is ambiguous")
            for line, rows in (
                (2, "#1,0,0,5\nmerge,1,0,0"),
                (3, "start,0,0,5\n#2 merge,1,0,0"),
                (3, "start,0,0,5\n# 2,1,0,0"),
                (3, 'start,0,0,5\n"% done, or not",1,0,0'),
            )
        ),
        ("0,1,2,3\n1,2,3,4", "add a header"),
        ("0,1,\n1,2,", "one of three cells is empty"),
        ("t_us,x0,x1\n0,0,5", "two rows"),
        ("t_us,x0,x1\n1,0,5\n1,0,0", "same time"),
        ("t_us,x0,x1\n", "no rows"),
        ("", "no rows"),
        ("PK\x03\x04", "save it as CSV"),
        ("1," * 10_000, "characters long"),
    ],
    ids=lambda value: value[:24],
)
def test_damage_and_ambiguity_are_named(build, text, message):
    with pytest.raises(ProtocolError, match=message):
        build(text, duration_ms=1)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", ","), (" ", ".")])
def test_long_tables_are_exact_and_their_errors_keep_their_line(build, delimiter, mark):
    values = np.random.default_rng(0).normal(size=(3500, 2))
    lines = [delimiter.join(map(repr, row)).replace(".", mark) for row in values.tolist()]
    protocol = build("\n".join(lines), duration_ms=1)
    assert np.array_equal(np.c_[protocol.x0, protocol.x1][1:-2], values)
    other_mark = "1.5" if mark == "," else '"1,5"'
    for damage in ("nan", "1_0", "", other_mark, f"1{delimiter}2"):
        lines[3210] = f"0{delimiter}{damage}"
        with pytest.raises(ProtocolError, match="line 3211"):
            build("\n".join(lines), duration_ms=1)


@given(st.integers(0, len(ROWS) - 1), st.sampled_from("Ol?*e;:\"'-( "), st.booleans())
def test_a_stray_character_never_loses_a_row(build, place, stray, header):
    text = "t_us,x0,x1\n" * header + ROWS[:place] + stray + ROWS[place:]
    try:
        assert build(text, duration_ms=1).description == "A table of 4 rows"
    except ProtocolError as error:
        assert re.search(r"line \d", str(error))


def test_a_table_over_the_limit_is_refused(build, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 100)
    for rows in (150, 250):
        with pytest.raises(ProtocolError, match="limit is 100 rows"):
            build("0 5\n" * rows, duration_ms=1)


def test_an_enormous_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(ProtocolError, match="limit is 200,000,000"):
        load(path)


def test_the_nestbench_example_takes_one_and_a_half_periods():
    recipe = load(Path(__file__).parents[2] / "examples" / "nestbench25.csv")
    values = dict(re.findall(r"--set (\w+)=(\S+)", recipe.source))
    protocol = recipe.build(values, f0_hz=1090, Q=7)
    assert protocol.operations[0].judge_from_s * 1090 == pytest.approx(1.5, rel=1e-5)
    x0, x1, _ = protocol.at(np.array([0.125, 0.375, 1]) / 1090)
    assert (x0.tolist(), x1) == ([0, 10, 0], pytest.approx([2.5, 2.5, 5], rel=1e-5))
