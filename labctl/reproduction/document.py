"""The page: each figure with its source and its numbers, then the table."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from labctl import theory
from labctl.reporting import numbers
from labctl.reporting.figures import trajectory
from labctl.reporting.page import Block, Page, PageSection, data_file, figure_files
from labctl.reporting.tables import HEADLINES, Table
from labctl.reproduction import comparison, figures
from labctl.reproduction.measurements import (
    BARRIER_KT,
    CONVERGING_MS,
    EXAMPLE_FAILS_AFTER,
    FULL,
    Q_AT_TAU_MS,
    Map,
    Measurements,
    model_of,
)
from labctl.reproduction.well import invert_histogram

QUICK_NOTICE = "QUICK: too few shots to judge the paper by"

_ON_RIG = "SIMULATED rig, through the drivers"


def make_page(data: Measurements, rows: list[comparison.Row]) -> Page:
    calibration = (
        "Each run on the rig took the simulator's own constants as its calibration."
        if data.effort.calibration
        else "Each run on the rig was calibrated from its own signals first."
    )
    about = Block(
        "Dago, Ciliberto and Bellon, arXiv:2306.15573",
        "Reliability and operation cost of underdamped memories during cyclic erasures. The "
        "figures are numbered as there; its Figs. 1a, 2a and 7 are sketches. The simulated rig "
        f"has f0 = 1350 Hz, X1 = 5 and a loop delay of 1 µs, which is our assumption. "
        f"{calibration} The seed is {data.seed}.",
    )
    summaries = [row.summary() for row in rows]
    table = Table(list(summaries[0]), [list(summary.values()) for summary in summaries])
    ending = [
        Block("Slips in the paper", " ".join(comparison.SLIPS)),
        Block(
            "Table",
            comparison.RULE,
            comparison.readable(rows),
            data_file("comparison", table),
            stressed=comparison.DIFFERS,
        ),
    ]
    notice = "SIMULATED: nothing here was measured on hardware"
    return Page(
        "The paper, reproduced in simulation",
        [notice if data.effort == FULL else f"{notice} · {QUICK_NOTICE}"],
        [
            PageSection("Figures", [about, *_figures(data)]),
            PageSection("Published beside ours", ending),
        ],
    )


def _figures(data: Measurements) -> Iterator[Block]:
    def block(
        name: str, title: str, origin: str, text: str, figure: Figure, tables: dict[str, Table]
    ) -> Block:
        files = figure_files(name, figure, origin + " · QUICK" * (data.effort != FULL))
        for suffix, table in tables.items():
            files |= data_file(name + suffix, table.with_constants(simulated=True))
        return Block(title, text, files=files)

    runs, shots = data.repeated, data.effort.repeated_shots
    models = {tau_ms: model_of(results) for tau_ms, results in runs.items()}
    on_rig = f"{_ON_RIG}, {shots} shots a run"

    well = invert_histogram(data.well.curves)
    columns = {"x_sigma0": well.x, "U_kT": well.potential_kT, "fit_kT": well.fitted_kT(well.x)}
    yield block(
        "fig01-double-well",
        "Fig. 1b. The double well, from a histogram",
        _ON_RIG,
        f"A barrier set to {BARRIER_KT:g} kT, at Q = 90, over {data.well.shots} shots of 1 s. "
        "Curvature and centre are both fitted.",
        figures.double_well(well),
        {"": Table.of(columns)},
    )

    ensemble = data.single_ensemble
    columns = {name: getattr(ensemble, name) for name in ("t_ms", "kinetic_kT", "kinetic_kT_se")}
    yield block(
        "fig02-single-erasure",
        "Fig. 2b. Kinetic energy during one erasure",
        f"SIMULATED rig, {data.single.shots} shots; ensemble engine, {ensemble.shots} shots",
        "τ = 5 ms and Q = 90, with 20 ms to cool after the merge. The model has no free parameter.",
        figures.single_erasure(data),
        {
            "-rig": numbers.kinetic_table(data.single.curves, model_of(data.single)),
            "-ensemble": Table.of(columns),
        },
    )

    yield block(
        "fig03-trajectory",
        "Fig. 3. One shot of 45 erasures",
        _ON_RIG,
        f"Shot {data.example.number} of the run at τ = 4 ms. It was chosen for failing as near as "
        f"any to the paper's example, which succeeds {EXAMPLE_FAILS_AFTER} times. Most never fail.",
        trajectory(data.example, models[4].erasure),
        {"": numbers.trajectory_table(data.example)},
    )

    yield block(
        "fig04-success",
        "Fig. 4. Success rate and P(x,t)",
        on_rig,
        "P(x,t) is over all shots, on a square-root scale of colour. It blurs as bits are lost.",
        figures.success_and_density(data),
        {f"-{tau}ms": numbers.operations_table(run, None) for tau, run in runs.items()}
        | {f"-density-{tau}ms": numbers.density_table(run.curves) for tau, run in runs.items()},
    )

    yield block(
        "fig05-kinetic",
        "Fig. 5. Kinetic energy at every speed",
        on_rig,
        "Over all shots, failed ones included. The simple model diverges where A is above 1.",
        figures.kinetic_at_every_speed(data),
        {f"-{tau}ms": numbers.kinetic_table(run.curves, None) for tau, run in runs.items()},
    )

    yield block(
        "fig06-work",
        "Fig. 6. Work per erasure, with heat and feedback energy",
        on_rig,
        "The paper shows the work alone. The loop's delay takes energy from the lever, which the "
        "model, drawn at the rig's true Q, does not know.",
        figures.work(data),
        {f"-{tau}ms": numbers.operations_table(runs[tau], models[tau]) for tau in CONVERGING_MS},
    )

    fitted = {tau_ms: comparison.fitted_model(runs[tau_ms]) for tau_ms in CONVERGING_MS}
    yield block(
        "fig08-saturation",
        "Fig. 8. Kinetic energy and the RE model",
        on_rig,
        "As in the paper, the model's Q is fitted to <K>(t) of the surviving shots. The saturation "
        "profile is the mean of the last 40 erasures.",
        figures.saturation(data, fitted),
        {f"-{tau}ms": numbers.kinetic_table(runs[tau].curves, fit) for tau, fit in fitted.items()}
        | {f"-folded-{tau}ms": numbers.folded_table(runs[tau], fit) for tau, fit in fitted.items()},
    )

    predicted = {
        tau_ms: theory.repeated_erasure(theory.Erasure(tau_ms=tau_ms)).success_rate
        for tau_ms in Q_AT_TAU_MS
    }
    columns = {f"success_rate_at_{tau_ms}_ms": rates for tau_ms, rates in predicted.items()}
    yield block(
        "fig09-predicted-success",
        "Fig. 9. Predicted success rate",
        "RE MODEL, Q = 90",
        "From the escape rate at the temperature that the model gives after each erasure.",
        figures.predicted_success(predicted),
        {"": Table.of({"operation": np.arange(predicted[6].size) + 1, **columns})},
    )

    energies = [name + end for name in HEADLINES if name.endswith("_kT") for end in ("", "_se")]
    measured = {name: [point[name] for point in data.map_points] for name in energies}
    yield block(
        "fig10-map",
        "Fig. 10. Cost and reliability over Q and speed",
        f"RE MODEL; SIMULATED by the ensemble engine, {data.effort.map_shots} shots a point",
        "The permanent regime of 45 erasures: the last in the model, the surviving ones from the "
        "sixth on in the simulation. Neither has a loop delay, so the feedback exchanges no energy "
        "and the heat equals the work.",
        figures.cost_maps(data),
        {
            "-model": Table.of(_map_columns(data.model_map)),
            "-ensemble": Table.of(_map_columns(data.simulated_map) | measured),
        },
    )


def _map_columns(found: Map) -> dict[str, np.ndarray | list[float]]:
    rows = found.Q.size
    return {
        "Q": np.repeat(found.Q, found.tau_ms.size),
        "tau_ms": np.tile(found.tau_ms, rows),
        "speed_sigma0_omega0": np.tile(found.speed, rows),
        "success_per_erasure": found.success.ravel(),
        "work_sat_kT": found.work_kT.ravel(),
    }
