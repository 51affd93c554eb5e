"""Trigger delay against evaluation time, for several Ncal and the three types of image.

A computer that needs longer than a frame interval skips frames. Every frame is measured once, and the
run is then played at the measured evaluation time and at longer ones, up to the paper's second.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtgdpt.simulation.calibrating import simulated_calibration
from rtgdpt.simulation.experiment import Experiment
from rtgdpt.tracking.locator import Locator
from rtgdpt.tracking.particles import Particles
from rtgdpt.tracking.scoring import match
from rtgdpt.tracking.settings import Mode
from sim.studies.focusing import FPS, KINDS, Kind, firing_frame, first_frame, focusing_run, true_fractions
from sim.studies.measuring import Footage, joined
from sim.studies.report import Report, table

SLOWER_S = (0.04, 0.12, 0.36, 1.0)
ALL_PLANES = 51
MODES: tuple[Mode, ...] = ("fast", "refine", "fit")
Case = tuple[Kind, Mode, int]


@dataclass(frozen=True)
class Measured:
    """One run under one setting."""

    found: list[Particles]
    evaluation_s: float
    true_s: float
    valid: list[float]

    def delay_s(self, evaluation_s: float) -> float:
        """From the true trigger time to the moment when the result is known."""
        starts = dict(schedule(evaluation_s, len(self.found)))
        fired = firing_frame((index, self.found[index]) for index in starts)
        return math.inf if fired is None else starts[fired] + evaluation_s - self.true_s


def schedule(evaluation_s: float, frames: int) -> Iterator[tuple[int, float]]:
    """The frames that a worker takes, always the newest, and when it starts on each."""
    index, start_s = 0, 0.0
    while index < frames:
        yield index, start_s
        start_s = max(start_s + evaluation_s, (index + 1) / FPS)
        index = int(start_s * FPS + 1e-6)


def measure(locator: Locator, footage: Footage, depth_um: float, true_s: float) -> Measured:
    start = time.perf_counter()
    found = [locator.locate(pixels) for pixels, _ in footage]
    evaluation_s = (time.perf_counter() - start) / len(footage)
    measured, truths = joined(found), [truth for _, truth in footage]
    paired = measured["frame"][match(measured, joined(truths), depth_um) >= 0]
    valid = np.bincount(paired, minlength=len(footage)) / [len(truth) for truth in truths]
    return Measured(found, evaluation_s, true_s, valid.tolist())


def study(*, quick: bool) -> Report:
    by_planes: list[Case] = [("darkfield", mode, n) for mode in MODES[:2] for n in (6, 11, ALL_PLANES)]
    by_kind: list[Case] = [(kind, mode, ALL_PLANES) for mode in MODES for kind in KINDS]
    cases = list(dict.fromkeys(by_planes + by_kind))
    runs: dict[Case, list[Measured]] = defaultdict(list)
    for kind in KINDS:
        calibration = simulated_calibration(focusing_run(kind, seed=100))
        shape = focusing_run(kind, 0).shape
        locators = {c: Locator(calibration, shape, mode=c[1], n_cal=c[2]) for c in cases if c[0] == kind}
        for seed in range(1 if quick else 5):
            scenario = focusing_run(kind, seed)
            footage, due = list(Experiment(scenario)), first_frame(true_fractions(scenario))
            assert due is not None
            for case, locator in locators.items():
                runs[case].append(measure(locator, footage, calibration.depth_um, due / FPS))

    figure = Figure(figsize=(11, 8), layout="constrained")
    upper, lower = figure.subplots(2, 2, sharex="col")
    _plot(upper[0], upper[1], {f"{c[1]}, Ncal {c[2]}": runs[c] for c in by_planes})
    _plot(lower[0], lower[1], {f"{c[1]}, {c[0]}": runs[c] for c in by_kind})
    upper[0].set_title("darkfield")
    lower[0].set_title(f"Ncal {ALL_PLANES}")

    rows = []
    for case in cases:
        own_s = _own_time_s(runs[case])
        delays = [f"{_median_delay_s(runs[case], each):.2f}".replace("inf", "never") for each in (own_s, 1.0)]
        rows.append((*case, f"{1e3 * own_s:.1f}", *delays, f"{np.mean([r.valid for r in runs[case]]):.0%}"))
    header = ("Images", "Mode", "Ncal", "Evaluation, ms", "Median delay, s", "At 1 s per frame", "Valid")
    return Report(figure, table(header, rows))


def _own_time_s(runs: list[Measured]) -> float:
    return float(np.mean([run.evaluation_s for run in runs]))


def _median_delay_s(runs: list[Measured], evaluation_s: float) -> float:
    return float(np.median([run.delay_s(evaluation_s) for run in runs]))


def _plot(delays: Axes, shares: Axes, curves: dict[str, list[Measured]]) -> None:
    """Three curves to a mode: the mode sets the colour."""
    band_s = np.geomspace(5e-4, 1.1)
    delays.fill_between(band_s, band_s, 2 * band_s, color="0.88", label="a perfect measurement")
    for number, (label, runs) in enumerate(curves.items()):
        colour, line = f"C{number // 3}", (":", "--", "-")[number % 3]
        own_s = _own_time_s(runs)
        times_s = [own_s, *(each for each in SLOWER_S if each > own_s)]
        medians_s = [_median_delay_s(runs, each) for each in times_s]
        delays.plot(times_s, medians_s, line, color=colour, marker="o", markevery=[0])
        valid = 100 * np.mean([run.valid for run in runs], axis=0)
        shares.plot(np.arange(len(valid)) / FPS, valid, line, color=colour, linewidth=1, label=label)
    delays.set(xscale="log", xlabel="evaluation time, s (dot: as measured)", ylabel="median delay, s")
    shares.set(xlabel="time, s", ylabel="valid, %", ylim=(0, 103))
    delays.legend(loc="upper left")
    shares.legend(ncols=len(curves) // 3, fontsize="small", loc="lower center")
