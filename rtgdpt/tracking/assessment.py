"""What a calibration scan says about its own accuracy.

The particles of a scan lie still at known depths, so they can be measured like any others. To keep that
honest, each is measured by a calibration built without it and without the plane that it is in.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.particles import Particles
from rtgdpt.tracking.settings import LocatorSettings

if TYPE_CHECKING:
    from rtgdpt.tracking.calibrate import Survey

MIN_PLANES = 7
_BEAD_GROUPS = 4
_BANDS = 10
# Two images that share this much are told apart by less than real particles differ from one another.
_ALIKE_CM = 0.98


class Band(NamedTuple):
    """Accuracy over a range of depths. `valid` is the share of trials within a tenth of the whole depth, and
    `sigma_z_um` their RMS error (NaN if there is none)."""

    z_from_um: float
    z_to_um: float
    trials: int
    valid: float
    sigma_z_um: float


@dataclass(frozen=True)
class Assessment:
    """One mode's trials: each used particle in each inner plane. A miss is measured as NaN."""

    mode: str
    depth_um: float
    true_z_um: NDArray[np.float64]
    measured_z_um: NDArray[np.float64]
    frame_ms: float

    def overall(self) -> Band:
        return self._band(float(self.true_z_um.min()), float(self.true_z_um.max()))

    def by_depth(self) -> list[Band]:
        planes = np.unique(self.true_z_um)
        parts = np.array_split(planes, min(_BANDS, len(planes) // 2))
        return [self._band(float(part[0]), float(part[-1])) for part in parts]

    def warnings(self) -> list[str]:
        """Ranges of depth in which at least a quarter of the trials failed."""
        warnings = []
        bands = self.by_depth()
        for first, last in _runs([band.valid <= 0.75 for band in bands]):
            band = self._band(bands[first].z_from_um, bands[last].z_to_um)
            warnings.append(
                f"From {band.z_from_um:.0f} to {band.z_to_um:.0f} µm, mode {self.mode} missed or misplaced "
                f"{1 - band.valid:.0%} of the scan's own particles."
            )
        return warnings

    def _band(self, low: float, high: float) -> Band:
        errors = (self.measured_z_um - self.true_z_um)[(self.true_z_um >= low) & (self.true_z_um <= high)]
        valid = errors[np.abs(errors) <= self.depth_um / 10]
        sigma = math.sqrt(np.mean(valid**2)) if len(valid) else math.nan
        return Band(low, high, len(errors), len(valid) / len(errors), sigma)


class Ambiguity(NamedTuple):
    """Particles in one range of depths look like those in another."""

    z_um: tuple[float, float]
    like_z_um: tuple[float, float]
    cm: float

    def __str__(self) -> str:
        here, there = (f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}" for low, high in self[:2])
        if self.like_z_um[0] <= self.z_um[1]:
            return (
                f"From {self.z_um[0]:.0f} to {self.like_z_um[1]:.0f} µm the image hardly changes with depth "
                f"(Cm {self.cm:.3f}), so z is uncertain there. Leave these planes out of the scan."
            )
        return (
            f"Depths {here} µm and {there} µm look alike (Cm {self.cm:.3f}) and may be mistaken for each "
            "other. A cylindrical lens, or a scan on one side of the focus, tells them apart."
        )


def ambiguities(calibration: Calibration) -> list[Ambiguity]:
    """Pairs of ranges, more than a tenth of the depth apart, whose templates are nearly the same."""
    from scipy.ndimage import find_objects, label

    z, similarity = calibration.z_um, calibration.similarity()
    alike = (similarity >= _ALIKE_CM) & (z[None, :] - z[:, None] > calibration.depth_um / 10)
    patches, _ = label(alike, np.ones((3, 3)))
    return [
        Ambiguity(
            (float(z[rows][0]), float(z[rows][-1])),
            (float(z[columns][0]), float(z[columns][-1])),
            float(similarity[patches == number].max()),
        )
        for number, (rows, columns) in enumerate(find_objects(patches), 1)
    ]


class Fold(NamedTuple):
    """The particles and planes that one calibration is tried on, and what it is built without."""

    beads: list[int]
    planes: list[int]
    without_beads: list[int]


def folds(beads: int, planes: int) -> list[Fold]:
    """Every particle meets every inner plane once. The end planes stay in, as they bound the depth, and so
    does a scan's only particle."""
    if planes < MIN_PLANES:
        raise InputError(
            f"The scan has {planes} planes, but assessing it takes {MIN_PLANES}. Scan in finer steps."
        )
    count = min(beads, _BEAD_GROUPS)
    groups = [list(range(first, beads, count)) for first in range(count)]
    halves = [list(range(first, planes - 1, 2)) for first in (1, 2)]
    return [Fold(group, half, group if beads > 1 else []) for group, half in product(groups, halves)]


def assess(
    survey: "Survey",
    exposure: Callable[[int], NDArray[Any]],
    settings: Sequence[LocatorSettings],
    fold_done: Callable[[], None] = lambda: None,
) -> list[Assessment]:
    """One assessment for each of `settings`. `exposure` gives a plane's image by its index in the scan."""
    from rtgdpt.tracking.locator import Locator

    shape = exposure(0).shape
    measured = np.full((len(settings), len(survey.z_um), len(survey.used)), np.nan)
    seconds: list[list[float]] = [[] for _ in settings]
    for fold in folds(len(survey.used), len(survey.z_um)):
        calibration = survey.calibration(without_beads=fold.without_beads, without_planes=fold.planes)
        locators = [Locator(calibration, shape, **choice.model_dump()) for choice in settings]
        reach_px = max(3.0, min(calibration.templates.shape[1:]) / 8)
        for plane in fold.planes:
            frame = exposure(int(survey.order[plane]))
            for index, locator in enumerate(locators):
                start = time.perf_counter()
                particles = locator.locate(frame)
                seconds[index].append(time.perf_counter() - start)
                for bead in fold.beads:
                    x_px, y_px = survey.used[bead].x_px, survey.used[bead].y_px
                    measured[index, plane, bead] = _depth_at(particles, x_px, y_px, reach_px)
        fold_done()
    true = np.repeat(np.asarray(survey.z_um[1:-1], np.float64), len(survey.used))
    return [
        Assessment(
            choice.mode, float(survey.z_um[-1]), true, found[1:-1].ravel(), 1e3 * float(np.median(times))
        )
        for choice, found, times in zip(settings, measured, seconds, strict=True)
    ]


def _depth_at(particles: Particles, x_px: float, y_px: float, reach_px: float) -> float:
    """Chosen by x and y alone: the true depth must have no say."""
    distance = np.hypot(particles["x_px"] - x_px, particles["y_px"] - y_px)
    return float(particles["z_um"][distance.argmin()]) if (distance <= reach_px).any() else math.nan


def _runs(flags: Sequence[bool]) -> list[tuple[int, int]]:
    """The first and last index of each run of True."""
    edges = [index for index, (before, now) in enumerate(pairwise([False, *flags, False])) if before != now]
    return [(start, stop - 1) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
