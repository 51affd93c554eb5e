"""What the studies of accuracy share: crowded frames, and a locator's score and time on them."""

import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from rtgdpt.io.settings import load_settings
from rtgdpt.simulation.experiment import Experiment
from rtgdpt.simulation.sample import Truth
from rtgdpt.simulation.sensor import Counts
from rtgdpt.simulation.settings import Scenario
from rtgdpt.tracking.locator import Locator
from rtgdpt.tracking.scoring import Score, score
from sim.studies.report import ROOT

PAPER_CM = 0.5
# The paper's source density is particles × image area / frame area; this area gives its 0.59 for 1200.
IMAGE_AREA_PX = 516

Footage = list[tuple[Counts, Truth]]


@dataclass(frozen=True)
class Result:
    score: Score
    time_ms: float

    def cells(self) -> tuple[str, ...]:
        got = self.score
        return f"{got.sigma_z_over_h:.4f}", f"{got.valid:.0%}", f"{got.false:.1%}", f"{self.time_ms:.1f}"


RESULT_HEADER = ("σz/h", "Valid", "False", "ms per frame")


def changed(scenario: Scenario, **tables: Any) -> Scenario:
    """The scenario with some keys replaced; a dict replaces keys inside that table."""
    values = scenario.model_dump()
    for key, value in tables.items():
        values[key] = values[key] | value if isinstance(value, dict) else value
    return Scenario.model_validate(values)


def density_scenario(*, quick: bool) -> Scenario:
    scenario = load_settings(ROOT / "config" / "scenarios" / "density.toml", Scenario)
    return changed(scenario, sensor={"width_px": 256, "height_px": 256}) if quick else scenario


def crowded(scenario: Scenario, source_density: float, *, quick: bool) -> Footage:
    """Frames that hold about 3000 particles in all, or one frame."""
    count = round(source_density * np.prod(scenario.shape) / IMAGE_AREA_PX)
    frames = 1 if quick else min(max(round(3000 / count), 3), 12)
    return list(Experiment(changed(scenario, seed=count, frames=frames, particles={"count": count})))


def joined(per_frame: Sequence[NDArray[np.void]]) -> dict[str, NDArray[Any]]:
    """One table, with the column `frame`."""
    rows = np.concatenate(per_frame)
    frames = np.repeat(np.arange(len(per_frame)), [len(each) for each in per_frame])
    return {"frame": frames, **{name: rows[name] for name in rows.dtype.names or ()}}


def evaluate(locator: Locator, footage: Footage, depth_um: float) -> Result:
    found, times_s = [], []
    for pixels, _ in footage:
        start = time.perf_counter()
        found.append(locator.locate(pixels))
        times_s.append(time.perf_counter() - start)
    truth = joined([truth for _, truth in footage])
    return Result(score(joined(found), truth, depth_um), 1e3 * statistics.median(times_s))


def plot_results(axes: Sequence[Axes], x: Sequence[float], results: Sequence[Result], label: str) -> None:
    """One curve on each of three axes: depth error, valid share and time."""
    curves = {
        "σz / h": [each.score.sigma_z_over_h for each in results],
        "valid, %": [100 * each.score.valid for each in results],
        "time per frame, ms": [each.time_ms for each in results],
    }
    for panel, (name, values) in zip(axes, curves.items(), strict=True):
        panel.plot(x, values, "o-", markersize=4, label=label)
        panel.set_ylabel(name)
        panel.grid(visible=True, alpha=0.3)
    axes[1].set_ylim(0, 103)
    axes[2].set_yscale("log")
