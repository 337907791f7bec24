"""A run's results, for people or for programs."""

import math
import textwrap

from labctl.cli.options import print_json
from labctl.values.results import Results
from labctl.wording import describe_jarzynski, format_duration, format_estimate, one_line
from protocols.quantities import SINGLE_FIGURES
from protocols.success import describe_success


def show_results(results: Results, as_json: bool, resumable: bool = True) -> None:
    if as_json:
        print_json(results.summary())
    else:
        print(describe_results(results, resumable))


def describe_results(results: Results, resumable: bool = True) -> str:
    rig = "SIMULATED rig" if results.simulated else "real rig"
    seed = "" if results.seed is None else f", seed {results.seed}"
    count = f"{results.shots} shot{'' if results.shots == 1 else 's'}"
    if not results.complete:
        count = f"INCOMPLETE: {results.shots} of {results.shots_requested} shots"
    lines = [
        f"{results.label} on the {rig}{seed}",
        f"{count} in {format_duration(results.rig_time_s)} of rig time",
    ]
    if results.left_out:
        lines[-1] += f"; {len(results.left_out)} left out"
    lines += [f"Note: {one_line(note.text)}" for note in results.notes]
    if results.shots:
        lines += ["", *_figures(results), *_jarzynski(results)]
    if results.directory:
        lines += ["", f"Stored in {results.directory}"]
        if resumable and not results.complete:
            lines.append(f'Finish it with: labctl resume "{results.directory}"')
    return "\n".join(lines)


def _jarzynski(results: Results) -> list[str]:
    if not (text := describe_jarzynski(results)):
        return []
    return ["", *textwrap.wrap(text, 90, initial_indent="  ", subsequent_indent="  ")]


def _figures(results: Results) -> list[str]:
    operations = results.protocol.operations
    lines = []
    if any(operation.target is not None for operation in operations):
        title = "Success rate" + (f" after {len(operations)}" if len(operations) > 1 else "")
        rate = describe_success(results.success_rate[-1], results.shots)
        lines.append(f"  {title:<28}{rate}")
    if math.isnan(results.work_sat_kT):
        return [*lines, "  Energies are those of surviving shots, and too few survived."]
    if len(operations) > 1:
        which = "from the sixth on" if len(operations) > 5 else "the last only"
        lines.append(f"  Per surviving operation, {which}:")
    for name, (title, unit) in SINGLE_FIGURES.items():
        text = format_estimate(getattr(results, name), getattr(results, f"{name}_se"))
        lines.append(f"  {title:<28}{text}{'' if text == 'none' else ' ' + unit}")
    return lines
