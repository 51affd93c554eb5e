"""Calibrating with defaults from other microscopes' scans: accuracy, and the cost of a large scan."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtgdpt.io.tables import Columns
from rtgdpt.simulation.renderer import Renderer
from rtgdpt.simulation.settings import Scenario
from rtgdpt.tracking.calibrate import survey
from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.locator import Locator
from rtgdpt.tracking.scoring import Score, match, score
from rtgdpt.tracking.settings import Mode
from rtgdpt.tracking.verdict import judge
from sim.benchmarks.microscopes import MICROSCOPES, Microscope
from sim.benchmarks.reference import POSITIONS, SETS, ImageSet, require

MODES: tuple[Mode, ...] = ("fit", "fast")


def _shared(name: str, step_um: float, pixel_um: float, depth_um: float, tolerance_px: float) -> ImageSet:
    files = (f"scans/{name}/{file}" for file in ("scan.tif", "frames.tif", "truth.csv"))
    return ImageSet(
        next(files), next(files), next(files), depth_um, pixel_um, tolerance_px, z_step_um=step_um
    )


SCANS = {
    "rings": _shared("rings", 0.25, 0.064, 3.75, 10),
    "faint": _shared("faint", 0.6, 0.108, 9.6, 3),
    "widefield": _shared("widefield", 0.6, 0.13, 7.2, 3),
    "lightsheet": _shared("lightsheet", 0.2, 0.102, 6, 3),
    "brightfield": _shared("brightfield", 1, 0.35, 50, 3),
    "microscope": SETS["microscope"],
}


class Result(NamedTuple):
    score: Score
    covered: float  # the share of the valid depths that lie within twice their sigma_z_um

    def __str__(self) -> str:
        result = self.score
        return f"{result.valid:.1%} | {result.false:.1%} | {result.sigma_z_um:.2g} | {self.covered:.0%}"


def _measured(
    calibration: Calibration,
    frames: NDArray[Any],
    truth: Columns,
    mode: Mode,
    depth_um: float,
    tolerance_px: float,
    border_px: float = 0,
) -> Result:
    locator, shape = Locator(calibration, frames.shape[1:], mode), frames.shape[1:]
    found = [locator.locate(frame) for frame in frames]
    particles, numbers = np.concatenate(found), np.repeat(np.arange(len(found)), [len(it) for it in found])
    table = {"frame": numbers} | {column: particles[column] for column in POSITIONS[1:]}
    partner = match(table, truth, depth_um, tolerance_px)
    valid = particles[partner >= 0]
    within = np.abs(valid["z_um"] - truth["z_um"][partner[partner >= 0]]) <= 2 * valid["sigma_z_um"]
    result = score(table, truth, depth_um, xy_tolerance_px=tolerance_px, border_px=border_px, shape=shape)
    return Result(result, float(within.sum()) / max(len(within), 1))


def on_reference(name: str, mode: Mode) -> Result:
    it = SCANS[name]
    return _measured(
        it.calibration(), it.frames(), it.truth(), mode, it.depth_um, it.xy_tolerance_px, it.border_px
    )


@cache
def _calibrated(microscope: Microscope) -> Calibration:
    return survey(list(microscope.scan()[0]), np.arange(microscope.planes)).calibration()


def on_simulated(microscope: Microscope, mode: Mode, frames: int = 50) -> Result:
    """Depths are in planes."""
    images, rows = microscope.frames(frames)
    truth = dict(zip(POSITIONS, rows.T, strict=True))
    return _measured(
        _calibrated(microscope), images, truth, mode, microscope.planes - 1, microscope.xy_tolerance_px
    )


def large_scan() -> str:
    """50 planes of 2048² with 150 beads at random places, some overlapping, on a curved field."""
    tables = {"sensor": {"height_px": 2048, "width_px": 2048}, "optics": {"field_curvature_um": 6}}
    renderer, depths = Renderer(Scenario.model_validate(tables)), 2.0 * np.arange(50)
    xy = np.random.default_rng(0).uniform(40, 2008, (150, 2))
    planes = [renderer.render(np.column_stack([xy, np.full(len(xy), z)])) for z in depths]
    start, cpu = time.perf_counter(), time.process_time()
    found = survey(planes, depths)
    verdict = judge(found, found.calibration(), planes.__getitem__)
    import resource  # Here, as Windows lacks it and the tests import this module.

    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return (
        f"{len(found.used)} of 150 beads in 50 planes of 2048²: {time.perf_counter() - start:.0f} s "
        f"({time.process_time() - cpu:.0f} s of CPU), at most {peak_gb:.1f} GB with the scan.\n{verdict}"
    )


def main() -> None:
    require()
    columns = "".join(f" `{mode}`: valid | False | σz | Within 2σ |" for mode in MODES)
    print(f"| Scan | Template, px |{columns}", "|---" * 10 + "|", sep="\n")
    for name, images in SCANS.items():
        cells = (images.calibration().modes.shape[-1], *(on_reference(name, mode) for mode in MODES))
        print(f"| `{name}` |", " | ".join(map(str, cells)), "|", flush=True)
    for name, microscope in MICROSCOPES.items():
        cells = (_calibrated(microscope).modes.shape[-1], *(on_simulated(microscope, mode) for mode in MODES))
        print(f"| {name} |", " | ".join(map(str, cells)), "|", flush=True)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        print(f"\n{fresh.submit(large_scan).result()}")


if __name__ == "__main__":
    main()
