import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field

from protocols import ProtocolError, load, validate
from protocols.expressions import evaluate
from protocols.text import read_toml

ROOT = Path(__file__).parents[2]

CLEAN = """format = 1
description = "Café"
rest = { x0 = 0, x1 = "X1" }
hysteresis = -0.5
[parameters]
X1 = { default = 4, unit = "µm", above = 0 }
wait_ms = 0.25
[[operation]]
repeat = 2
target = [1, 0]
steps = [
  { ramp_ms = "2 * period_ms", x1 = "target - X1" },
  { hold_ms = "wait_ms", x0 = 3, judge = "end" },
]
[[operation]]
steps = [{ ramp_ms = 1, x0 = 0 }]
"""


@pytest.fixture
def build(tmp_path):
    def build(content, **values):
        path = tmp_path / "mine.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path).build(values, f0_hz=1000, Q=10)

    return build


def test_steps_carry_their_controls_from_one_operation_to_the_next(build):
    protocol = build(CLEAN)
    assert (protocol.t_s * 1e3).tolist() == pytest.approx([0, 2, 2, 2.25, 4.25, 4.5, 5.5])
    assert protocol.x0.tolist() == [0, 0, 3, 3, 3, 3, 0]
    assert protocol.x1.tolist() == [4, -3, -3, -3, -4, -4, -4]
    assert [(o.target, o.judge_from_s, o.end_s) for o in protocol.operations] == [
        (1, 0.00225, 0.00225),
        (0, 0.0045, 0.0045),
        (None, 0.0055, 0.0055),
    ]
    assert (protocol.name, protocol.description, protocol.hysteresis) == ("mine", "Café", -0.5)


SAVED_AS = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{e: CLEAN.encode(e) for e in ("cp1252", "cp850", "mac-roman")},
    "shift-jis": CLEAN.replace("Café", "テスト表").replace("µ", "u").encode("cp932"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "minus": CLEAN.replace("-", "−"),
    "curly quotes": re.sub(r'"(.*?)"', r"“\1”", CLEAN),
    "hard spaces": CLEAN.replace(" ", "\u00a0"),
    "decimal comma": CLEAN.replace("0.25", "0,25"),
    "bare point": CLEAN.replace("0.25", ".25"),
    "quoted numbers": CLEAN.replace("= 1\n", '= "1"\n').replace("0.25", '"0.25"'),
    "fenced": f"```toml\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_protocol_reads_the_same_however_it_was_saved(build, form):
    assert build(SAVED_AS[form]).fingerprint() == build(CLEAN).fingerprint()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "format = 1"),
        ("format = 1", "format = 2\nnovelty = 1", "has format 2.*update labctl"),
        ("format = 1", "FORMAT = '2'", "has format 2"),
        ("format = 1", "My protocol\nformat = 1", "line 1.*starts with #"),
        ("hysteresis", "histeresis", "did you mean 'hysteresis'"),
        ("-0.5", "nan", "hysteresis = nan"),
        ("-0.5", "0\nHysteresis = 1", "given twice"),
        ("-0.5", "0\ninitial = 2", "initial is 2"),
        ("-0.5", "0\nextends = 'equilibrum'", "did you mean 'equilibrium'"),
        ("ramp_ms = 1,", "ramp = 1,", r"operation\[2\].steps\[1\].ramp'.*'ramp_ms'"),
        ("ramp_ms = 1,", "ramp_ms = -1,", r"steps\[1\].ramp_ms is -1.*negative"),
        ("ramp_ms = 1,", "ramp_ms = 1, hold_ms = 1,", "not both"),
        ("ramp_ms = 1,", "", "takes no time"),
        ("ramp_ms = 1,", "ramp_ms = 1, judge = 'end',", "needs a target"),
        (', judge = "end"', "", "needs judge"),
        ('"wait_ms"', '"wiat_ms"', "did you mean 'wait_ms'"),
        ('"wait_ms"', "wait_ms", "line 13.*need quotes"),
        ("0.25", "1,250", "line 7.*ambiguous"),
        ("0.25", "2 ms", "line 7.*number alone"),
        ("0.25", "'off'", "parameter that is off"),
        ("wait_ms = ", "q = 1\nwait_ms = ", "reserved"),
        ("wait_ms = ", "copy = 1\nwait_ms = ", "reserved"),
        ("default = 4", "default = -4", "parameters.X1.default = -4"),
        ("above", "abov", "did you mean 'above'"),
        ("[1, 0]", "[1, 2]", "target is 2"),
        ("repeat = 2", "repeat = 1.5", "whole number"),
        ("repeat = 2", "repeat = 1e9", "limit is 100,000 operations"),
        ("repeat = 2", "repeat = " + "[" * 2000, "nested too deeply"),
        ("repeat = 2", "repeat = 2" + "\n#" * 200_000, "limit is 250,000"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(build, old, new, message):
    assert old in CLEAN
    with pytest.raises(ProtocolError, match=message):
        build(CLEAN.replace(old, new))


def test_too_many_rows_are_refused_before_they_are_made(build):
    steps = "{ ramp_ms = 0.001 },\n" * 1000
    with pytest.raises(ProtocolError, match="limit is 2,000,000 rows"):
        build(f"format = 1\nrest.x1 = 5\n[[operation]]\nrepeat = 100000\nsteps = [{steps}]")


def test_extending_a_builtin_changes_defaults_and_keeps_bounds(build):
    text = "format = 1\nextends = 'single-erasure'\n[parameters]\ncold_q = 10"
    assert build(text).damping.max() == 0.1
    assert build(text).parameters["relax_ms"] == 20
    assert build(text, cold_Q="off").damping.max() == 0
    with pytest.raises(ProtocolError, match="greater than 0"):
        build(text, cold_Q=-1)


def test_the_worked_example_builds_and_is_the_one_in_the_docs():
    recipe = load(ROOT / "examples" / "two-speed-erasure.toml")
    assert recipe.build(f0_hz=1000, Q=90).duration_s == pytest.approx(10 * 0.0155)
    assert recipe.source in (ROOT / "docs" / "protocols.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9**9", "too large"),
        ("1e308 * 10", "finite"),
        ("'a' * 10**9", "not a number"),
        ("1 << 99999999", "not a number"),
        ("a.__class__", "not a number"),
        ("[0] * 10**9", "not a number"),
        ("1+" * 200 + "1", "300 characters"),
        ("1 / 0", "divides by zero"),
        ("(-1) ** 0.5", "no real value"),
        ("a ^ 2", r"\*\*"),
        ("0,5", "with a point"),
        ("sqr(2)", "did you mean 'sqrt'"),
        ("sqrt(1, 2)", "arguments"),
    ],
    ids=lambda value: value[:20],
)
def test_an_expression_is_only_arithmetic(text, message):
    with pytest.raises(ProtocolError, match=message):
        evaluate(text, {"a": 1}, "key")


@given(st.lists(st.sampled_from([*"a19.+-*/%(),< ", "**", "max(", " if ", " else ", "off"])))
def test_any_expression_gives_a_float_or_a_clear_error(pieces):
    try:
        assert isinstance(evaluate("".join(pieces), {"a": 2, "off": None}, "key"), float)
    except ProtocolError as error:
        assert str(error).startswith("key = ")


class Source(BaseModel):
    model_config = ConfigDict(extra="forbid")
    limit_v: float = Field(100, le=200)
    Q: float = 1
    q: float = 2
    on: bool = False


class Rig(BaseModel):
    model_config = ConfigDict(extra="forbid")
    bias: Source | None = None


def test_rig_files_fold_case_in_sections_but_not_between_lookalike_keys(tmp_path):
    (path := tmp_path / "rig.toml").write_text("[BIAS]\nLimit_V = 5,5\nq = 3\nON = True", "utf-16")
    assert validate(Rig, read_toml(path)).bias == Source(limit_v=5.5, q=3, on=True)
    with pytest.raises(ProtocolError) as refusal:
        validate(Rig, {"bias": {"limit_v": 300, "limit": 1}}, prefix="rig.")
    assert str(refusal.value).splitlines() == [
        "rig.bias.limit_v = 300: must be less than or equal to 200",
        "unknown key 'rig.bias.limit': did you mean 'limit_v'?",
    ]


def test_free_text_survives_a_stray_byte_and_this_computers_code_page(tmp_path, monkeypatch):
    (path := tmp_path / "rig.toml").write_bytes("name = 'Zoë Müller' # 20".encode() + b"\xb0C")
    assert read_toml(path) == {"name": "Zoë Müller"}
    monkeypatch.setattr("locale.getencoding", lambda: "cp1251")
    path.write_text("name = 'Юля'", "cp1251")
    assert read_toml(path) == {"name": "Юля"}


def test_a_windows_path_is_never_read_with_a_tab_in_it(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text("a = 'C:\\temp'\n" + 'b = "C:\\\\temp"', "utf-8")
    assert read_toml(path) == {"a": "C:\\temp", "b": "C:\\temp"}
    path.write_text('a = "C:\\temp"', "utf-8")
    with pytest.raises(ProtocolError, match=r"line 1.*single quotes"):
        read_toml(path)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("coldQ = 10", "did you mean 'cold_Q'"),
        ("tau = 1", "did you mean 'tau_ms'"),
        ("Hysteresis = 0.2", r"move the line above \[parameters\]"),
    ],
)
def test_a_parameter_that_nothing_uses_is_refused(build, line, hint):
    with pytest.raises(ProtocolError, match=f"used by no expression.*{hint}"):
        build(f"format = 1\nextends = 'repeated-erasure'\n[parameters]\n{line}")
    with pytest.raises(ProtocolError, match="used by no expression"):
        build(CLEAN.replace("[parameters]", f"[parameters]\n{line}"))


def test_a_parameter_may_be_used_anywhere_and_an_inherited_one_nowhere(build):
    protocol = build(
        "format = 1\nextends = 'Repeated-Erasure'\ninitial = 'a'\nhysteresis = '1e-1*B'\n"
        "[parameters]\na = 1\nb = 2\nc = 1\nd = 0.1\n"
        "[[operation]]\ntarget = 'c'\nsteps = [{ hold_ms = 1, damping = 'd', judge = 'end' }]"
    )
    assert (protocol.initial, protocol.hysteresis) == (1, 0.2)
