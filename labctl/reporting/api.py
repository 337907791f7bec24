"""`labctl.report`."""

from pathlib import Path

from labctl.errors import InputError
from labctl.paths import PathLike, user_path
from labctl.reporting.contents import RunContents, read_contents
from labctl.reporting.page import Page, check_folder, write_page
from labctl.reporting.sections import comparison_section, run_section
from labctl.reporting.style import styled
from labctl.storage import StoredRun
from labctl.terminal import ProgressBar
from labctl.values.results import Results

MAX_RUNS = 40


def report(
    *runs: Results | PathLike,
    out: PathLike | None = None,
    fit_Q: bool = False,
    progress: bool = True,
) -> Path:
    """Write one self-contained page on stored runs, and return its path. Several are compared.

    The folder `out` also gets each figure as PDF and PNG, and its numbers as CSV. By default it
    lies beside the first run, and an earlier report in it is replaced. With `fit_Q`, the model's Q
    is fitted to <K>(t).
    """
    if not 1 <= len(runs) <= MAX_RUNS:
        raise InputError(f"a report is of 1 to {MAX_RUNS} runs, not {len(runs)}")
    directories = [_directory(run) for run in runs]
    several = len(runs) > 1
    beside = f"{directories[0]}-{'comparison' if several else 'report'}"
    folder = user_path(beside if out is None else out, "the folder").absolute()
    check_folder(folder)

    contents, sections = [], []
    with styled(), ProgressBar(progress) as bar:
        for done, directory in enumerate(directories):
            bar.counting("Report", done, len(runs), "run")
            contents.append(read_contents(directory, fit_Q))
            sections.append(run_section(contents[-1], done + 1 if several else None))
        if several:
            sections.insert(0, comparison_section(contents))
        bar.counting("Report", len(runs), len(runs), "run")
    title = f"{len(runs)} runs compared" if several else contents[0].name
    return write_page(Page(title, _banner(contents), sections), folder)


def _directory(run: Results | PathLike) -> Path:
    path = run.directory if isinstance(run, Results) else run
    if path is None:
        raise InputError("these results are not those of a stored run")
    return StoredRun(user_path(path, "the run")).directory.resolve()


def _banner(contents: list[RunContents]) -> list[str]:
    if len(contents) == 1:
        return [contents[0].marks] if contents[0].marks else []
    counts = {
        "SIMULATED": sum(run.results.simulated for run in contents),
        "INCOMPLETE": sum(not run.results.complete for run in contents),
    }
    marks = [f"{word}: {count} of {len(contents)} runs" for word, count in counts.items() if count]
    return [" · ".join(marks)] if marks else []
