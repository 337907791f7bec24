"""The tutorial and the example notebook run as they are written, but with few shots."""

import tomllib

import nbformat
from nbclient import NotebookClient

import labctl
from tests.docs.tutorial import DOCS, follow, with_shots

ROOT = DOCS.parent


def test_the_tutorial(tmp_path, drawn):
    follow(tmp_path, shots=4)
    runs = labctl.runs(tmp_path)
    assert [(run.name, run.shots, len(run.notes)) for run in runs] == [
        ("First try", 4, 0),
        ("", 4, 1),
    ]
    assert len(drawn) == 8
    assert (tmp_path / "scan.png").is_file()


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples/single-shots.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.source = with_shots(cell.source, 8)
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in each for each in shown) >= 3
    assert sum("SIMULATED" in each.get("text/html", "") for each in shown) >= 3


def test_the_citation_names_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
