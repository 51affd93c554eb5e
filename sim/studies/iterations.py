"""What further passes over the frame gain, against density."""

from typing import Any

from matplotlib.figure import Figure

from rtgdpt.simulation.calibrating import simulated_calibration
from rtgdpt.tracking.locator import Locator
from sim.studies.measuring import PAPER_CM, RESULT_HEADER, crowded, density_scenario, evaluate, plot_results
from sim.studies.report import Report, table

_REFINE = {"mode": "refine", "n_cal": 21, "n_sub": 3, "cm_threshold": PAPER_CM}
METHODS: dict[str, dict[str, Any]] = {
    "refine, 1 iteration": _REFINE | {"iterations": 1},
    "refine, 2 iterations": _REFINE | {"iterations": 2},
    "refine, 3 iterations": _REFINE | {"iterations": 3},
    "fit": {"mode": "fit"},
}
TABLE_DENSITIES = (0.30, 0.59)


def study(*, quick: bool) -> Report:
    scenario = density_scenario(quick=quick)
    calibration = simulated_calibration(scenario)
    densities = TABLE_DENSITIES if quick else (0.05, 0.10, 0.20, 0.30, 0.40, 0.50, 0.59)
    footage = [crowded(scenario, density, quick=quick) for density in densities]

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, 3)
    results = {}
    for method, settings in METHODS.items():
        locator = Locator(calibration, scenario.shape, **settings)
        results[method] = [evaluate(locator, frames, calibration.depth_um) for frames in footage]
        plot_results(panels, densities, results[method], method)
    for panel in panels:
        panel.set_xlabel("source density")
    panels[1].legend()

    rows = [
        (f"{density:.2f}", method, *results[method][densities.index(density)].cells())
        for density in TABLE_DENSITIES
        for method in METHODS
    ]
    return Report(figure, table(("Source density", "Method", *RESULT_HEADER), rows))
