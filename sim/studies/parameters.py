"""Depth error, valid share and time against Ncal, Nsub, refinement and density."""

from typing import Any

from matplotlib.figure import Figure

from rtgdpt.simulation.calibrating import simulated_calibration
from rtgdpt.tracking.locator import Locator
from sim.studies.measuring import (
    PAPER_CM,
    RESULT_HEADER,
    Result,
    crowded,
    density_scenario,
    evaluate,
    plot_results,
)
from sim.studies.report import Report, table

DENSITIES = (0.05, 0.30, 0.59)
TABLE_N_CAL = 21
_ONE_PASS = {"iterations": 1, "cm_threshold": PAPER_CM}
METHODS: dict[str, dict[str, Any]] = {
    "refine, Nsub 5": _ONE_PASS | {"mode": "refine", "n_sub": 5},
    "refine, Nsub 3": _ONE_PASS | {"mode": "refine", "n_sub": 3},
    "fast, Nsub 5": _ONE_PASS | {"mode": "fast", "n_sub": 5},
}


def study(*, quick: bool) -> Report:
    scenario = density_scenario(quick=quick)
    calibration = simulated_calibration(scenario)
    footage = {density: crowded(scenario, density, quick=quick) for density in DENSITIES}
    n_cals = (11, TABLE_N_CAL) if quick else (6, 8, 11, 15, TABLE_N_CAL, 30, len(calibration.z_um))

    results: dict[tuple[str, float, int], Result] = {}
    for method, settings in METHODS.items():
        for n_cal in n_cals:
            locator = Locator(calibration, scenario.shape, n_cal=n_cal, **settings)
            for density, frames in footage.items():
                results[method, density, n_cal] = evaluate(locator, frames, calibration.depth_um)

    # Not one of the paper's methods, and far slower in crowded frames: one point, with every plane.
    locator = Locator(calibration, scenario.shape, mode="fit")
    fitted = {density: evaluate(locator, frames, calibration.depth_um) for density, frames in footage.items()}

    figure = Figure(figsize=(11, 8.5), layout="constrained")
    panels = figure.subplots(3, len(DENSITIES), sharex=True, sharey="row")
    for column, density in zip(panels.T, DENSITIES, strict=True):
        for method in METHODS:
            plot_results(column, n_cals, [results[method, density, n] for n in n_cals], method)
        plot_results(column, [len(calibration.z_um)], [fitted[density]], "fit")
        column[0].set_title(f"source density {density:.2f}")
        column[-1].set_xlabel("Ncal")
    panels[1, 0].legend()

    rows = [
        (f"{density:.2f}", method, *results[method, density, TABLE_N_CAL].cells())
        for density in DENSITIES
        for method in METHODS
    ]
    by_n_cal = [(n, *results["refine, Nsub 5", DENSITIES[0], n].cells()) for n in n_cals]
    return Report(
        figure,
        table(("Source density", f"Method, Ncal {TABLE_N_CAL}", *RESULT_HEADER), rows)
        + "\n\n"
        + table((f"Ncal (refine, Nsub 5, density {DENSITIES[0]})", *RESULT_HEADER), by_n_cal),
    )
