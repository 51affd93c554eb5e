"""Finding the particles of a focus scan, their polarity and the size of their images."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from rtgdpt.tracking.calibration import MAX_SIZE_PX
from rtgdpt.tracking.scan.images import Images, Points, cut, robust_sigma, smooth_background

ReadPlane = Callable[[int], Images]


@dataclass
class Bead:
    """A particle of the scan, at best focus."""

    x_px: float
    y_px: float
    rejected: str | None = None


@dataclass(frozen=True)
class Spots:
    """What stands out from the background at best focus."""

    xy_px: Points
    flux: Points
    radius_px: float


def best_focus(read: ReadPlane, count: int) -> tuple[int, int]:
    """The plane in which particles are most compact, and whether they are bright (1) or dark (-1)."""

    def skew(plane: int) -> float:
        image = read(plane)
        contrast = ndimage.uniform_filter(image - smooth_background(image), 3)
        return float((contrast * contrast * contrast).sum(dtype=float))

    skews = np.array([skew(plane) for plane in range(count)])
    polarity = 1 if skews.sum() >= 0 else -1
    return int((skews * polarity).argmax()), polarity


def find_spots(image: Images) -> Spots:
    """For an image of bright particles."""
    contrast = image - smooth_background(image)
    smooth = ndimage.gaussian_filter(contrast, 1.2)
    floor = max(7 * robust_sigma(smooth), 0.02 * float(smooth.max()), 1e-6 * float(np.abs(image).max()))
    labels, count = ndimage.label(smooth > floor)
    if count:
        # Cut again at a share of the usual peak, which parts neighbours whose skirts touch.
        peaks = np.sort(ndimage.maximum(smooth, labels, np.arange(1, count + 1)))
        usual = peaks[np.searchsorted(np.cumsum(peaks), peaks.sum() / 3)]
        labels, count = ndimage.label(ndimage.binary_fill_holes(smooth > max(floor, 0.15 * usual)))
    if not count:
        return Spots(np.empty((0, 2)), np.empty(0), 0.0)
    index = np.arange(1, count + 1)
    centres = np.array(ndimage.center_of_mass(np.maximum(smooth, 0), labels, index))[:, ::-1]
    radius = float(np.sqrt(np.median(ndimage.sum_labels(labels > 0, labels, index)) / np.pi))
    distance, nearest = ndimage.distance_transform_edt(labels == 0, return_indices=True)
    flux = ndimage.sum_labels(contrast, np.where(distance <= 2, labels[tuple(nearest)], 0), index)
    real = flux > max(0.05 * np.median(flux), 0)
    return Spots(centres[real], flux[real], radius)


def neighbour_distance(xy_px: Points) -> Points:
    return np.asarray(KDTree(xy_px).query(xy_px, 2)[0][:, 1])


def _edges(image: Images, scale: float) -> Images:
    """A difference of Gaussians. Sloping light is continued past the frame, or it would draw an edge."""
    margin, smooth = int(8 * scale), ndimage.gaussian_filter(image, scale)
    wider = ndimage.gaussian_filter(np.pad(smooth, margin, "reflect", reflect_type="odd"), 3**0.5 * scale)
    return np.asarray(smooth - wider[margin:-margin, margin:-margin])


def image_radius(read: ReadPlane, count: int, spots: Spots, among: Points) -> int:
    """How far the particles' images reach in any plane, from the edges in their median image."""
    tree = KDTree(spots.xy_px)
    half = min(MAX_SIZE_PX // 2, max(read(0).shape) // 2)
    rows, columns = np.mgrid[-half : half + 1, -half : half + 1]
    square = np.maximum(np.abs(rows), np.abs(columns))
    offsets = np.stack([columns, rows], axis=-1)
    centres = np.rint(among).astype(int)
    # Each bead speaks only for the pixels that are nearer to it than to any other.
    own = np.array([tree.query(offsets + centre)[1] == tree.query(centre)[1] for centre in centres])
    fine = max(1.2, spots.radius_px / 4)

    def reach(plane: int, scale: float) -> float:
        edges = _edges(read(plane), scale)
        crops = np.array([cut(edges, x, y, half) for x, y in centres])
        known = own & np.isfinite(crops)
        votes = known.sum(axis=0)
        ranked = np.sort(np.where(known, np.abs(crops), np.inf), axis=0)
        typical = np.take_along_axis(ranked, np.maximum(votes - 1, 0)[None] // 2, axis=0)[0]
        typical[votes < (len(centres) + 1) // 2] = 0
        floor, peak = 4.5 * robust_sigma(edges), float(typical.max())
        labels, _ = ndimage.label(typical > max(floor, 0.04 * peak))
        parts = np.unique(labels[typical >= max(0.3 * peak, 1.5 * floor)])
        return float(square[np.isin(labels, parts[parts > 0])].max(initial=0) - 4 * (scale - fine))

    # Far from focus an image can be so faint that only a coarse filter lifts it out of the noise.
    planes = np.linspace(0, count - 1, 5, dtype=int).tolist()
    radius = max(reach(plane, scale) for plane in planes for scale in (fine, 2.5 * fine))
    return int(min(np.ceil(max(radius, spots.radius_px)), MAX_SIZE_PX // 2))
