"""Which particles of a scan are fit to calibrate with, and the reasons in plain words."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from rtgdpt.errors import InputError
from rtgdpt.tracking.scan.beads import Bead, Spots, neighbour_distance
from rtgdpt.tracking.scan.images import Images, Points, pixel_noise
from rtgdpt.tracking.scan.isolation import Isolated
from rtgdpt.tracking.subset import similarity

MOST_BEADS = 150
MOST_PIXELS = 50_000_000
"""All crops together. More would cost memory and time, and add nothing."""


class Selection:
    """The spots of a scan with their verdicts so far."""

    def __init__(self, spots: Spots, shape: tuple[int, int], at: tuple[float, float] | None) -> None:
        self.spots, self.shape = spots, shape
        self.beads = [Bead(float(x), float(y)) for x, y in spots.xy_px]
        self.warnings: list[str] = []
        self.room = neighbour_distance(spots.xy_px)
        self.inset = np.minimum(spots.xy_px, np.array(shape[::-1]) - 1 - spots.xy_px).min(axis=1)
        self.named = at is not None
        if at is None:
            usual = np.sort(spots.flux)[len(spots.flux) // 2]
            self.reject(spots.flux < usual / 4, "much fainter than the others")
            self.reject(spots.flux > usual * 3, "much brighter than the others, probably a clump")
            return
        distance = np.hypot(*(spots.xy_px - at).T)
        if not distance.min() <= 10 + 2 * spots.radius_px:
            x, y = spots.xy_px[distance.argmin()]
            raise InputError(
                f"There is no particle at {at[0]:g},{at[1]:g}. The nearest is at {x:.0f},{y:.0f}."
            )
        self.reject(np.arange(len(distance)) != distance.argmin(), "not the particle asked for")

    def reject(self, which: NDArray[np.bool_], reason: str) -> None:
        for index in np.flatnonzero(which):
            self.beads[index].rejected = self.beads[index].rejected or reason

    def standing(self) -> NDArray[np.bool_]:
        return np.array([not bead.rejected for bead in self.beads])

    def loneliest(self) -> Points:
        standing = np.flatnonzero(self.standing())
        room = np.minimum(self.room / 2, self.inset)[standing]
        return self.spots.xy_px[standing[np.argsort(-room, kind="stable")[:9]]]


def shortlist(selection: Selection, radius: int, pixels_each: int) -> list[int]:
    """Judge by position: the spots that are worth cutting out."""
    cut = selection.inset < 0.85 * radius
    if not selection.named and not (selection.standing() & ~cut).any():
        # A scan that was cropped tightly round its particle.
        cut = selection.inset < 0.4 * min(min(selection.shape), 2 * radius)
    if not selection.named:
        selection.reject(cut, "cut by the edge of the frame")
        selection.reject(selection.room < 1.1 * radius, "too close to another particle")
    standing = np.flatnonzero(selection.standing())
    if not len(standing):
        _refuse(selection)
    most = int(np.clip(MOST_PIXELS // pixels_each, 1, MOST_BEADS))
    spare = np.ones(len(cut), bool)
    spare[standing[_spread(selection.spots.xy_px[standing], most)]] = False
    selection.reject(spare, "not needed, there are enough others")
    return [int(index) for index in np.flatnonzero(selection.standing())]


def screen(
    selection: Selection, chosen: list[int], crops: Images, isolated: Isolated, misfit: Points
) -> tuple[NDArray[np.bool_], bool]:
    """Judge by image: which of the chosen spots to keep, and whether any of those is saturated."""

    def reject(which: NDArray[np.bool_], reason: str) -> None:
        selection.reject(np.isin(np.arange(len(selection.beads)), np.array(chosen)[which]), reason)

    # A blemish of the sensor or the optics stays as it is while the focus moves.
    likeness = np.array([similarity(stack[:: max(1, len(stack) // 12)]).min() for stack in isolated.images])
    reject(likeness > 0.97, "does not change with the focus")
    # Noise can lift a few pixels of one plane, but not the same place in the next.
    reject(np.array([np.diag(similarity(stack), 1).max() for stack in isolated.images]) < 0.3, "only noise")
    saturated = (crops == np.nanmax(crops)).sum(axis=(2, 3)).max(axis=1) > 4
    if not saturated[selection.standing()[chosen]].all():
        reject(saturated, "saturated")
    if len(chosen) >= 3:
        reject(misfit > 3 * np.median(misfit) + 0.02, "unlike the others, perhaps two particles")
    keep = selection.standing()[chosen]
    if not keep.any():
        _refuse(selection)
    return keep, bool(saturated[keep].any())


def warnings_for(images: Images, saturated: bool) -> list[str]:
    warnings = []
    planes = images.shape[1]
    if saturated:
        warnings.append(
            "The particles are saturated near focus, so depths there are poor. Shorten the exposure."
        )
    typical = ndimage.uniform_filter(images.mean(axis=0), (0, 7, 7))
    around = np.stack([typical[:, 3], typical[:, -4], typical[:, :, 3], typical[:, :, -4]], axis=1)
    if np.median(around.std(axis=(1, 2))) > max(
        0.01 * typical.max(axis=(1, 2)).min(), pixel_noise(images.mean(axis=0)) / 2
    ):
        warnings.append(
            "The light is uneven around the particles. Scan a larger area, or even out the light."
        )
    if planes < 15:
        warnings.append(f"The scan has too few planes ({planes}) for accurate depths. Take 20 or more.")
    elif np.median(np.diag(similarity(images.mean(axis=0)), 1)) < 0.8:
        warnings.append("Neighbouring planes look very different. Use a smaller z step or a longer exposure.")
    return warnings


def _spread(xy_px: Points, count: int) -> list[int]:
    """Up to `count` points, each as far as can be from those before."""
    distance = np.hypot(*(xy_px - xy_px.mean(axis=0)).T)
    picked = [int(distance.argmin())]
    distance[:] = np.inf
    while len(picked) < min(count, len(xy_px)):
        distance = np.minimum(distance, np.hypot(*(xy_px - xy_px[picked[-1]]).T))
        picked.append(int(distance.argmax()))
    return picked


def _refuse(selection: Selection) -> None:
    reasons = [bead.rejected for bead in selection.beads]
    counts = "; ".join(f"{reasons.count(reason)} {reason}" for reason in dict.fromkeys(reasons))
    raise InputError(
        f"The scan has no usable particle ({counts}). Record a focus scan of sparser particles, "
        "or name one with --at X,Y and its image's size with --size."
    )
