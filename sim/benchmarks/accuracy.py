"""Accuracy on the reference images, with default settings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rtgdpt.io.tables import Columns
from rtgdpt.tracking.linking import Linker
from rtgdpt.tracking.locator import Locator
from rtgdpt.tracking.particles import Particles
from rtgdpt.tracking.scoring import LinkScore, Score, score, score_links
from rtgdpt.tracking.settings import Mode
from sim.benchmarks.reference import POSITIONS, SETS, require

CASES: tuple[tuple[str, Mode], ...] = (
    *((name, "fast") for name in SETS if name != "focusing"),
    ("density/n1200", "refine"),
    *((name, "fit") for name in SETS if name != "focusing"),
)
MODES: tuple[Mode, ...] = ("fast", "fit")
FPS = 25


def located(name: str, mode: Mode, noise_counts: float = 0) -> list[Particles]:
    frames = SETS[name].frames()
    locator, random = Locator(SETS[name].calibration(), frames.shape[1:], mode), np.random.default_rng(0)
    return [
        locator.locate(frame + random.normal(0, noise_counts, frame.shape) if noise_counts else frame)
        for frame in frames
    ]


def as_table(found: list[Particles]) -> Columns:
    numbers = np.repeat(np.arange(len(found), dtype=float), [len(each) for each in found])
    return {"frame": numbers} | {column: np.concatenate(found)[column] for column in POSITIONS[1:]}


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


def focusing_links(noise_counts: float) -> LinkScore:
    """Mode fit and the linker, both with default settings."""
    images = SETS["focusing"]
    found, linker = located("focusing", "fit", noise_counts), Linker(images.pixel_size_um, images.depth_um)
    ids = np.concatenate([linker.update(particles, frame / FPS).ids for frame, particles in enumerate(found)])
    truth = images.truth()
    return score_links(as_table(found) | {"id": ids}, truth | {"id": true_ids(truth)}, images.depth_um)


def scored(name: str, mode: Mode) -> Score:
    images = SETS[name]
    return score(
        as_table(located(name, mode)),
        images.truth(),
        images.depth_um,
        xy_tolerance_px=images.xy_tolerance_px,
        border_px=images.border_px,
        shape=images.frames().shape[1:],
    )


def focused_fractions(table: Columns) -> NDArray[Any]:
    """Per frame, of the particles with x from 25 to 307 µm, the share in the central third."""
    x_um, frames = table["x_px"] * SETS["focusing"].pixel_size_um, table["frame"].astype(int)
    among = (x_um >= 25) & (x_um <= 307)
    inside = among & (table["z_um"] >= 33.33) & (table["z_um"] <= 66.67)
    return np.bincount(frames, inside) / np.bincount(frames, among)


def fraction_error(measured: NDArray[Any], true: NDArray[Any]) -> float:
    return float(np.sqrt(np.mean(np.square(measured - true))))


def main() -> None:
    require()
    print("| Set | Mode | Valid | False | σz/h | σz, µm |\n" + "|---" * 6 + "|")
    for name, mode in CASES:
        result = scored(name, mode)
        print(
            f"| `{name}` | `{mode}` | {result.valid:.1%} | {result.false:.1%} "
            f"| {result.sigma_z_over_h:.4f} | {result.sigma_z_um:.2f} |"
        )
    true = focused_fractions(SETS["focusing"].truth())
    print(
        f"\n| `focusing`: truly 0.9 in frame {np.argmax(true >= 0.9)}, 0.95 in {np.argmax(true >= 0.95)} "
        "| RMS error of the fraction | Fires in frame | True fraction then |\n" + "|---" * 4 + "|"
    )
    for mode in MODES:
        for noise_counts in (0, 5):
            measured = focused_fractions(as_table(located("focusing", mode, noise_counts)))
            fired = np.flatnonzero(measured >= 0.9)
            firing = f"{fired[0]} | {true[fired[0]]:.2f}" if len(fired) else "never |"
            print(f"| `{mode}`, noise σ = {noise_counts} | {fraction_error(measured, true):.3f} | {firing} |")
    print("\n| Links on `focusing`, mode `fit` | Right | Of the possible links, made |\n" + "|---" * 3 + "|")
    for noise_counts in (0, 5):
        links = focusing_links(noise_counts)
        print(f"| Noise σ = {noise_counts} | {links.correct:.1%} of {links.links} | {links.found:.1%} |")


if __name__ == "__main__":
    main()
