"""The reference image sets, which lie beside the checkout, and how each is calibrated and scored."""

import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.io.scan import open_scan
from rtgdpt.io.stack import open_stack
from rtgdpt.io.tables import Columns, read_table
from rtgdpt.tracking.calibrate import survey
from rtgdpt.tracking.calibration import Calibration

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
POSITIONS = ("frame", "x_px", "y_px", "z_um")


@cache
def _calibrated(scan_name: str, pixel_size_um: float, z_step_um: float) -> Calibration:
    with open_scan(DATA / scan_name, z_step_um) as scan:
        return survey(scan, scan.stage_um, pixel_size_um=pixel_size_um).calibration()


@dataclass(frozen=True)
class ImageSet:
    scan_name: str
    frames_name: str
    truth_name: str
    depth_um: float
    pixel_size_um: float = 0.65
    xy_tolerance_px: float = 2.0
    border_px: float = 0
    z_step_um: float = 2

    def calibration(self) -> Calibration:
        return _calibrated(self.scan_name, self.pixel_size_um, self.z_step_um)

    def frames(self) -> NDArray[Any]:
        with open_stack(DATA / self.frames_name) as stack:
            return np.stack(list(stack))

    def truth(self) -> Columns:
        return read_table(DATA / self.truth_name, POSITIONS)


def _astigmatic(frames: str, light: str) -> ImageSet:
    return ImageSet(
        f"astigmatic/calibration_{light}.tif", f"astigmatic/{frames}.tif", "astigmatic/truth.csv", 100
    )


SETS = {
    **{
        f"density/{name}": ImageSet(
            "density/calibration.tif", f"density/{name}.tif", f"density/{name}.csv", 86
        )
        for name in ("n100", "n600", "n1200")
    },
    "astigmatic/dark": _astigmatic("dark", "dark"),
    "astigmatic/bright": _astigmatic("bright", "bright"),
    "astigmatic/disturbed": _astigmatic("disturbed", "bright"),
    "focusing": ImageSet("astigmatic/calibration_dark.tif", "focusing/frames.tif", "focusing/truth.csv", 100),
    "microscope": ImageSet(
        "microscope/calibration", "microscope/frames", "microscope/truth.csv", 104, 1.6, 3, 25
    ),
}


def require() -> None:
    if not DATA.is_dir():
        sys.exit("This benchmark needs the reference images in ../shared/data, beside the checkout.")
