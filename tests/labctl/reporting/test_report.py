import base64
import csv
import html
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import labctl
from labctl import InputError, RunError, theory
from labctl.cli import main
from labctl.controller import Controller
from labctl.reporting import figures, sections, style
from labctl.reporting.api import report
from labctl.reporting.contents import read_contents
from labctl.sequencer.plan import make_plan
from labctl.storage import StoredRun
from tests.labctl.quick import AtShot, quick_job, quick_run
from tests.labctl.storage.sample import flip_byte

FIGURES = {"trajectory", "density", "success", "kinetic", "saturation", "energies", "drift"}
FIGURES |= {"distributions"}


def snapshot(directory):
    files = (path for path in directory.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def figure_names(page):
    return {path.stem for path in page.parent.glob("figures/*.pdf")}


def numbers(page, name):
    return np.genfromtxt(page.parent / f"data/{name}.csv", delimiter=",", names=True)


def rows(page, name):
    with (page.parent / f"data/{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def text_of(page):
    return html.unescape(page.read_text(encoding="utf-8"))


def curve(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label() == label).get_ydata()


def test_the_page_is_self_contained_and_the_run_untouched(stored, capsys):
    before = snapshot(stored.directory)
    assert main(["report", str(stored.directory)]) == 0
    assert snapshot(stored.directory) == before

    page = stored.directory.with_name("run-report") / "report.html"
    assert capsys.readouterr().out.strip() == str(page)
    text = page.read_text(encoding="utf-8")
    embedded = {
        base64.b64decode(each.partition(",")[2]) for each in re.findall('src="(.*?)"', text)
    }
    assert embedded == {(page.parent / f"figures/{name}.png").read_bytes() for name in FIGURES}
    assert all(png.startswith(b"\x89PNG") for png in embedded)
    assert all(path.read_bytes().startswith(b"%PDF") for path in page.parent.glob("*/*.pdf"))
    assert all((page.parent / link).is_file() for link in re.findall('href="([^#].*?)"', text))
    assert "calibration.f0_hz" in text and "software.labctl" in text

    energies = numbers(page, "energies")
    for name in ("work_kT", "heat_kT", "feedback_kT", "success_rate", "work_kT_se"):
        assert energies[name] == pytest.approx(getattr(stored, name), abs=1e-6)
    assert energies["simulated"].all() and energies["complete"].all()
    assert numbers(page, "kinetic")["kinetic_kT"] == pytest.approx(
        stored.curves.kinetic_kT, abs=1e-6
    )
    assert float(rows(page, "summary")[0]["work_sat_kT"]) == pytest.approx(stored.work_sat_kT)


def test_what_is_plotted_is_the_run_and_its_model(stored):
    run = read_contents(stored.directory, fit_Q=False)
    model = theory.repeated_erasure(theory.Erasure(tau_ms=2, erasures=7, Q=run.facts["Q"].mean()))
    kinetic = figures.kinetic(run)
    assert curve(kinetic, "Surviving shots") == pytest.approx(stored.curves.kinetic_surviving_kT)
    assert curve(kinetic, "RE model") == pytest.approx(model.kinetic_kT)
    ledger = figures.energies(run.results, run.model)
    plotted = {each.get_label(): each.lines[0].get_ydata() for each in ledger.axes[0].containers}
    assert list(plotted["Feedback energy"]) == list(stored.feedback_kT)
    assert list(plotted["Heat to the bath"]) == list(stored.heat_kT)
    assert curve(ledger, "Work, RE model") == pytest.approx(model.work_kT)
    # The first erasure leaves the bit in state 0, and the third in state 1.
    shot = run.shot
    assert np.interp(5.9, shot.t_ms, shot.x) < -1 and np.interp(17.9, shot.t_ms, shot.x) > 1


def test_a_fitted_Q_is_drawn_and_said_to_be_one(stored):
    run = read_contents(stored.directory, fit_Q=True)
    Q = run.model.erasure.Q
    assert 7 < Q < 14 and Q != stored.calibration.Q
    assert f"Q = {Q:.1f}, fitted" in run.model_note


def test_no_model_is_drawn_where_the_heating_diverges(tmp_path):
    hot = quick_run(tmp_path, 2, {"erasures": 9, "tau_ms": 1, "sim.Q": 90})
    run = read_contents(hot.directory, fit_Q=True)
    assert run.erasure and run.model is None and "A = 1.4" in run.model_note


def test_an_incomplete_run_that_kept_no_records(tmp_path, drawn):
    controller = Controller(AtShot(2, lambda: controller.control.stop()))
    stopped = controller.run(make_plan(quick_job(tmp_path / "run", 9, keep="results")))
    page = report(stopped, progress=False)
    assert figure_names(page) == FIGURES - {"trajectory"}
    marks = "SIMULATED · INCOMPLETE: 2 of 9 shots"
    assert {figure.get_suptitle() for figure in drawn} == {marks}
    assert marks in text_of(page) and "kept no record" in text_of(page)
    assert not numbers(page, "energies")["complete"].any()


def test_a_real_run_carries_no_mark(stored, drawn):
    run = read_contents(stored.directory, fit_Q=False)
    sections.run_section(replace(run, results=replace(stored, simulated=False)), None)
    assert {figure.get_suptitle() for figure in drawn} == {""}


def test_a_run_with_no_shots(tmp_path, stored, drawn):
    with pytest.raises(RunError):
        quick_run(tmp_path / "run", settings={"faults.trigger_unwired": True, "run.max_retakes": 0})
    page = report(tmp_path / "run", fit_Q=True, progress=False)
    assert not drawn and "INCOMPLETE: 0 of 4 shots. The run failed" in text_of(page)
    assert any(event["kind"] == "retake" for event in rows(page, "events"))
    both = report(tmp_path / "run", stored, progress=False)
    assert [row["shots"] for row in rows(both, "comparison")] == ["0", "24"]
    assert drawn[-1].get_suptitle() == "SIMULATED: all runs · INCOMPLETE: run 1"


def test_runs_with_no_survivor_and_nothing_to_judge_are_compared(tmp_path, stored, drawn):
    table = tmp_path / "wrong way.csv"
    table.write_text("t_ms,x0,x1\n0,0,5\n2,0,0\n2,-6,0\n4,-6,5\n")
    options = {"shots": 3, "seed": 1, "calibration": "nominal", "progress": False}
    lost = labctl.run(table, out=tmp_path / "lost", **options)
    steady = labctl.run("equilibrium", out=tmp_path / "steady", duration_ms=5, **options)
    assert lost.success_rate[-1] == 0

    page = report(lost, steady, stored, out=tmp_path / "out", fit_Q=True, progress=False)
    names = figure_names(page)
    assert {"compared-operations", "compared-kinetic", "run1-success", "run3-saturation"} <= names
    assert not {"run2-success", "run1-saturation"} & names
    assert "SIMULATED: 3 of 3 runs" in text_of(page) and "Q is not fitted" in text_of(page)
    works = [row["work_sat_kT"] for row in rows(page, "comparison")]
    assert works[0] == "" and float(works[2]) == pytest.approx(stored.work_sat_kT)
    assert [text.get_text() for text in drawn[-1].legends[0].texts][1].startswith("2: equilibrium")
    assert drawn[-2].axes[0].get_xlim()[1] > 7


def test_a_users_text_stays_text(tmp_path, stored, drawn):
    name = "=$_^$ &amp; 猫"
    copies = [shutil.copytree(stored.directory, tmp_path / each) for each in (name, "plain")]
    with (copies[0] / "events.jsonl").open("a") as log:
        log.write(json.dumps({"kind": "note", "message": "<script>{{ 1 }}</script>"}) + "\n")
    page = report(*copies, out=tmp_path / "out", progress=False)
    text = page.read_text(encoding="utf-8")
    assert "<script" not in text and "&lt;script&gt;{{ 1 }}" in text and html.escape(name) in text
    assert rows(page, "comparison")[0]["run"] == f"'{name}"
    assert all(re.fullmatch(r"[a-z0-9.-]+", path.name) for path in page.parent.rglob("*"))
    with style.styled():
        assert drawn[-1].legends[0].get_window_extent().width > 0  # a bad formula raises here


def test_a_corrupt_record_is_named_and_passed_over(tmp_path, stored):
    copy = shutil.copytree(stored.directory, tmp_path / "run")
    flip_byte(copy, 0, "shots/decimated", 10)
    run = read_contents(copy, fit_Q=False)
    assert run.shot.number == 1 and any("CORRUPT" in notice for notice in run.notices)


def test_only_an_earlier_report_is_replaced(tmp_path, stored, drawn):
    (tmp_path / "notes.txt").write_text("mine")
    report(stored, out=tmp_path, progress=False)
    contents = json.loads((tmp_path / "contents.json").read_text())
    contents["files"] += ["figures/stale.pdf", "notes.txt"]
    (tmp_path / "contents.json").write_text(json.dumps(contents))
    (tmp_path / "figures/stale.pdf").touch()
    (tmp_path / "figures/mine.png").touch()
    assert figure_names(report(stored, out=tmp_path, progress=False)) == FIGURES
    assert (tmp_path / "notes.txt").exists() and (tmp_path / "figures/mine.png").exists()

    (tmp_path / "contents.json").write_text(json.dumps(contents | {"format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        report(stored, out=tmp_path)
    (tmp_path / "contents.json").unlink()
    with pytest.raises(InputError, match="is not part of a report"):
        report(stored, out=tmp_path)


def test_bad_places_are_refused(tmp_path, stored):
    run = StoredRun(stored.directory).directory
    for out, cause in (
        (run, "holds a run"),
        (run / "store/here", "holds a run"),
        (run / "events.jsonl", "not a folder"),
        (tmp_path / "page.html", "is to be a folder"),
    ):
        with pytest.raises(InputError, match=cause):
            report(run, out=out)
    with pytest.raises(InputError, match="holds no run"):
        report(run, tmp_path, out=tmp_path / "out")
    with pytest.raises(InputError, match="1 to 40 runs"):
        report()
    assert not list(tmp_path.iterdir())
