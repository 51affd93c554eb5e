"""Accuracy under what a real channel adds to clean images, with default settings."""

import contextlib
import io
import runpy
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rtgdpt.io.scan import open_scan
from rtgdpt.io.stack import open_stack
from rtgdpt.io.tables import read_table
from rtgdpt.tracking.calibrate import survey
from rtgdpt.tracking.locator import Locator
from rtgdpt.tracking.scoring import Score, score
from rtgdpt.tracking.settings import Mode
from sim.benchmarks.accuracy import as_table
from sim.benchmarks.reference import DATA, POSITIONS, require

MODES: tuple[Mode, ...] = ("fast", "fit")
SEEDS = range(4)
BOTH = ("astigmatic", "round")
# Round images can look alike across the focus, so nothing could tell that they are beyond the scan.
OPTICS = {"clean": BOTH, "uneven": BOTH, "dim": BOTH, "beyond": ("astigmatic",)}


@cache
def generator() -> dict[str, Any]:
    """The names in the script that writes these sets."""
    return runpy.run_path(str(DATA.parent / "tools" / "conditions.py"))


def write(folder: Path, condition: str, optics: str, seed: int) -> None:
    tool = generator()
    random = np.random.default_rng([seed, tool["CONDITIONS"].index(condition)])
    with contextlib.redirect_stdout(io.StringIO()):
        tool["write"](folder, condition, tool["Optics"](optics), random)


def scores(folder: Path, condition: str, optics: str, seed: int) -> dict[Mode, Score]:
    write(folder, condition, optics, seed)
    with open_scan(folder / "scan.tif", 2) as scan:
        calibration = survey(scan, scan.stage_um, pixel_size_um=0.65).calibration()
    truth, results = read_table(folder / "truth.csv", POSITIONS), {}
    with open_stack(folder / "frames.tif") as stack:
        for mode in MODES:
            locator = Locator(calibration, stack.shape, mode)
            results[mode] = score(
                as_table([locator.locate(frame) for frame in stack]), truth, calibration.depth_um
            )
    return results


def main() -> None:
    require()
    print("| Condition | Mode | Valid | False | σz, µm |\n" + "|---" * 5 + "|")
    for condition, all_optics in OPTICS.items():
        with tempfile.TemporaryDirectory() as folder:
            runs = [scores(Path(folder), condition, optics, seed) for optics in all_optics for seed in SEEDS]
        for mode in MODES:
            valid, false, sigma = np.mean(
                [(r[mode].valid, r[mode].false, r[mode].sigma_z_um) for r in runs], 0
            )
            print(f"| `{condition}` | `{mode}` | {valid:.1%} | {false:.1%} | {sigma:.2f} |", flush=True)


if __name__ == "__main__":
    main()
