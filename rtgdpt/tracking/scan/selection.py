"""Which particles of a scan are fit to calibrate with, and the reasons in plain words."""

from dataclasses import dataclass

import numpy as np

from rtgdpt.tracking.scan.images import Images, Mask, Points, cut, spread_evenly
from rtgdpt.tracking.scan.joint import Crowd
from rtgdpt.tracking.scan.planes import Planes
from rtgdpt.tracking.subset import similarity

MOST_BEADS = 150
MOST_PIXELS = 50_000_000
"""All crops together. More would cost memory and time, and add nothing."""

NOT_ASKED = "not the particle asked for"
UNLIKE = "unlike the others, perhaps two particles or dirt"


@dataclass
class Bead:
    """A particle of the scan, at best focus."""

    x_px: float
    y_px: float
    rejected: str | None = None


class Selection:
    """The verdicts so far. A reason that would leave no particle is not applied."""

    def __init__(self, count: int) -> None:
        self.reasons: list[str | None] = [None] * count

    @property
    def standing(self) -> Mask:
        return np.array([reason is None for reason in self.reasons])

    def reject(self, which: Mask, reason: str) -> None:
        if (self.standing & ~which).any():
            for index in np.flatnonzero(which & self.standing):
                self.reasons[index] = reason

    def by_brightness(self, brightness: Points) -> None:
        usual = np.sort(brightness)[(len(brightness) - 1) // 2] if len(brightness) > 2 else brightness.max()
        self.reject(brightness < usual / 4, "much fainter than the others")
        self.reject(brightness > usual * 3, "much brighter than the others, probably a clump")

    def by_place(self, xy_px: Points, shape: tuple[int, int], reach_px: float) -> None:
        self.reject(inset_px(xy_px, shape) < 0.6 * reach_px, "cut by the edge of the frame")

    def spread(self, xy_px: Points, most: int) -> Mask:
        """Up to `most` of the standing particles, from all over the frame."""
        standing, picked = np.flatnonzero(self.standing), np.zeros(len(xy_px), bool)
        picked[standing[_spread(xy_px[standing], most)]] = True
        return picked

    def thin(self, xy_px: Points, pixels_each: int) -> None:
        most = int(np.clip(MOST_PIXELS // pixels_each, 1, MOST_BEADS))
        self.reject(~self.spread(xy_px, most), "not needed, there are enough others")

    def by_depth(self, strays_um: Points, among: Mask, z_um: Points) -> None:
        """From how far each of some particles lies off the focal surface."""
        odd = among.copy()
        odd[among] = np.abs(strays_um) > max(z_um[-1] / 15, 1.5 * np.median(np.diff(z_um)))
        self.reject(odd, "at another depth than the others")

    def by_misfit(self, misfit: Points, among: Mask) -> None:
        """From the usual share of unexplained energy of each of some particles."""
        odd = among.copy()
        odd[among] = misfit > 4 * np.median(misfit) + 0.03
        self.reject(odd & (among.sum() >= 3), UNLIKE)


def saturated(planes: Planes, crowd: Crowd, usable: Mask) -> Mask:
    """The particles that have several pixels, in one plane, at the extreme value of all particles."""
    tops, counts = np.zeros((2, usable.sum(), len(crowd.xy_px)))
    for row, plane in enumerate(np.flatnonzero(usable).tolist()):
        frame = planes[plane]
        crops = np.array(
            [cut(frame, x, y, crowd.core_px + 2) for x, y in np.rint(crowd.xy_px).astype(int).tolist()]
        )
        crops = np.nan_to_num(crops * crowd.polarity, nan=-np.inf)
        tops[row] = crops.max(axis=(1, 2))
        counts[row] = (crops == tops[row, :, None, None]).sum(axis=(1, 2))
    return np.asarray(((tops == tops.max()) & (counts > 4)).any(axis=0))


def inset_px(xy_px: Points, shape: tuple[int, int]) -> Points:
    return np.asarray(np.minimum(xy_px, np.array(shape[::-1]) - 1 - xy_px).min(axis=1))


def unchanging(templates: Images) -> bool:
    """A blemish of the sensor or the optics stays as it is while the focus moves."""
    return bool(similarity(templates[spread_evenly(len(templates), 12)]).min() > 0.97)


def _spread(xy_px: Points, count: int) -> list[int]:
    """Up to `count` points, each as far as can be from those before."""
    distance = np.hypot(*(xy_px - xy_px.mean(axis=0)).T)
    picked = [int(distance.argmin())]
    distance[:] = np.inf
    while len(picked) < min(count, len(xy_px)):
        distance = np.minimum(distance, np.hypot(*(xy_px - xy_px[picked[-1]]).T))
        picked.append(int(distance.argmax()))
    return picked
