"""Linking: the time of one update, and the share of right links on the reference focusing run."""

import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rtgdpt.io.scan import open_scan
from rtgdpt.io.stack import open_stack
from rtgdpt.io.tables import Columns, read_table
from rtgdpt.tracking.calibrate import survey
from rtgdpt.tracking.linking import Linker
from rtgdpt.tracking.locator import Locator
from rtgdpt.tracking.particles import PARTICLE
from rtgdpt.tracking.scoring import LinkScore, score_links

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
POSITIONS = ("frame", "x_px", "y_px", "z_um")
FPS = 25


def true_ids(truth: Columns) -> NDArray[np.float64]:
    """The focusing truth has no ids, but its physics gives them without our linker: from frame to frame a
    particle keeps its y exactly, moves a little downstream, and hardly changes its z."""
    points = np.column_stack([truth[name] for name in POSITIONS[1:]])
    ids = np.arange(len(points), dtype=np.float64)
    for frame in range(1, int(truth["frame"].max()) + 1):
        before, now = (np.flatnonzero(truth["frame"] == number) for number in (frame - 1, frame))
        dx, dy, dz = np.moveaxis(points[now] - points[before, None], 2, 0)
        possible = (dy == 0) & (dx >= 0) & (dx < 8) & (np.abs(dz) < 1)
        i, j = linear_sum_assignment(np.where(possible, dx**2 + dz**2, 1e6))
        ids[now[j[possible[i, j]]]] = ids[before[i[possible[i, j]]]]
    return ids


def focusing_links(data: Path, noise_counts: float) -> LinkScore:
    """Mode fit and the linker, both with default settings."""
    with open_scan(data / "astigmatic" / "calibration_dark.tif", 2) as scan:
        calibration = survey(scan, scan.stage_um, pixel_size_um=0.65).calibration()
    linker, random = Linker(0.65, calibration.depth_um), np.random.default_rng(0)
    rows = []
    with open_stack(data / "focusing" / "frames.tif") as stack:
        locator = Locator(calibration, stack.shape, "fit")
        for frame, image in enumerate(stack):
            found = locator.locate(image + random.normal(0, noise_counts, image.shape))
            ids = linker.update(found, frame / FPS).ids
            rows.append([np.full(len(found), frame), *(found[name] for name in POSITIONS[1:]), ids])
    measured = dict(zip((*POSITIONS, "id"), np.concatenate(rows, axis=1), strict=True))
    truth = read_table(data / "focusing" / "truth.csv", POSITIONS)
    return score_links(measured, truth | {"id": true_ids(truth)}, calibration.depth_um)


def _update_ms(count: int, side_um: float) -> float:
    """The median, in a flow in which particles leave and others enter."""
    random = np.random.default_rng(0)
    particles = np.zeros(count, PARTICLE)
    particles["x_um"], particles["y_um"], particles["z_um"] = random.uniform(
        0, [side_um, side_um, 100], (count, 3)
    ).T
    step_um = 3.5 * (1 - (particles["z_um"] / 50 - 1) ** 2)
    linker, seconds = Linker(0.65, 100), []
    for frame in range(300):
        particles["x_um"] = (particles["x_um"] + step_um) % side_um
        start = time.perf_counter()
        linker.update(particles, frame / FPS)
        seconds.append(time.perf_counter() - start)
    return 1e3 * float(np.median(seconds))


def main() -> None:
    print("| Linking | Measured | Target |\n|---|---|---|")
    print(f"| One update, 40 particles in 512² | {_update_ms(40, 333):.3f} ms | ≤ 0.2 ms |")
    print(f"| One update, 1200 particles in 1024² | {_update_ms(1200, 666):.2f} ms | |")
    if not DATA.is_dir():
        print("| Right links on `focusing` | not run: the reference images are absent | ≥ 98% |")
        return
    for label, noise_counts in (("as it is", 0), ("with noise of σ = 5", 5)):
        links = focusing_links(DATA, noise_counts)
        measured = f"{links.correct:.1%} of {links.links}; {links.found:.1%} of the possible links made"
        print(f"| Right links on `focusing`, {label}, mode `fit` | {measured} | ≥ 98% |")


if __name__ == "__main__":
    main()
