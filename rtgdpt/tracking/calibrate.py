"""Building a calibration from a focus scan, or from ready-made templates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtgdpt.errors import InputError
from rtgdpt.tracking.calibration import MAX_FILTER_PX, MAX_PLANES, MAX_SIZE_PX, MIN_SIZE_PX, Calibration
from rtgdpt.tracking.field import Field
from rtgdpt.tracking.lighting import Lighting
from rtgdpt.tracking.scan.beads import Bead, best_focus, find_spots, image_radius
from rtgdpt.tracking.scan.images import Images, Points, cut, despeckle, pixel_noise
from rtgdpt.tracking.scan.isolation import Isolated, isolate
from rtgdpt.tracking.scan.selection import Selection, screen, shortlist, warnings_for
from rtgdpt.tracking.scan.templates import fit_field
from rtgdpt.tracking.subset import energy_boxes

__all__ = ["Bead", "Survey", "from_templates", "survey"]


@dataclass(frozen=True)
class Survey:
    """What a focus scan holds. Planes are in ascending depth."""

    beads: list[Bead]
    overview: Images  # the plane of best focus
    warnings: list[str]
    order: NDArray[np.intp]  # where each plane stood in the scan as given
    z_um: Points
    crops: Images  # (used beads, planes, height, width), as recorded
    pixel_size_um: float
    refractive_index: float
    polarity: int
    focus_um: float
    field: Field
    isolated: Isolated
    size: int | None

    @property
    def used(self) -> list[Bead]:
        return [bead for bead in self.beads if not bead.rejected]

    def calibration(
        self,
        *,
        n_sub: int | None = None,
        without_beads: Collection[int] = (),
        without_planes: Collection[int] = (),
    ) -> Calibration:
        """Cross-validation leaves out beads (indices into `used`) or planes; depths keep their origin."""
        beads = np.delete(np.arange(len(self.crops)), list(without_beads))
        planes = np.delete(np.arange(len(self.z_um)), list(without_planes))
        if not len(beads) or len(planes) < 3:
            raise InputError("A calibration needs at least one particle and three planes.")
        kept = np.ix_(beads, planes)
        isolated = Isolated(self.isolated.images[kept], self.isolated.xy_px[kept])
        model = fit_field(isolated, self.z_um[planes], self.focus_um, self.field)
        middle = model.modes.shape[-1] // 2
        half = self.size // 2 if self.size else max(int(energy_boxes(model.modes[:, 0], 1 - 1e-9).max()), 3)
        square = slice(middle - half, middle + half + 1)
        return Calibration(
            modes=model.modes[..., square, square] * np.float32(self.polarity),
            knots_um=model.knots_um,
            z_um=self.z_um[planes],
            pixel_size_um=self.pixel_size_um,
            refractive_index=self.refractive_index,
            polarity=self.polarity,
            noise=pixel_noise(self.overview),
            scan_shape=(self.overview.shape[0], self.overview.shape[1]),
            field=self.field,
            offset_terms_um=model.offset_terms_um,
            drift_terms_px=model.drift_terms_px,
            scatter_um=model.scatter_um,
            n_sub=n_sub,
        )


def survey(
    planes: Sequence[NDArray[Any]],
    stage_um: ArrayLike,
    *,
    pixel_size_um: float = 1.0,
    refractive_index: float = 1.0,
    at: tuple[float, float] | None = None,
    size: int | None = None,
) -> Survey:
    """Find and cut out the usable particles of a scan. `planes` may be lazy; each is read a few times.

    `at` names the one particle to use, and `size` the templates' side in pixels, rounded up to odd.
    """
    order, z_um = _depths(len(planes), stage_um, pixel_size_um, refractive_index)
    if size is not None and not MIN_SIZE_PX <= size <= MAX_SIZE_PX:
        raise InputError(f"The template size must be from {MIN_SIZE_PX} to {MAX_SIZE_PX} px, not {size}.")
    shape = np.shape(planes[0])

    def read(plane: int) -> Images:
        image = np.asarray(planes[int(order[plane])], np.float32)
        if image.ndim != 2 or image.shape != shape or min(shape) < MIN_SIZE_PX:
            raise InputError(
                f"Plane {order[plane]} has the shape {image.shape}; a scan needs 2D images of one size."
            )
        if not np.isfinite(image).all():
            raise InputError(
                f"Plane {order[plane]} holds NaN or infinite pixels. Export the scan without them."
            )
        return despeckle(image)

    focus, polarity = best_focus(read, len(order))
    overview = read(focus)
    spots = find_spots(overview * polarity)
    if not len(spots.flux):
        raise InputError(
            "The scan shows no particle: nothing stands out from the background in any plane. "
            "Check the focus range and the exposure."
        )
    selection = Selection(spots, (shape[0], shape[1]), at)
    radius = size // 2 if size else image_radius(read, len(order), spots, selection.loneliest())
    reach = 3 + radius // 4
    half = radius + reach + 2
    chosen = shortlist(selection, radius, len(order) * (2 * half + 1) ** 2)

    origins = np.rint(spots.xy_px[chosen]).astype(int)
    crops = np.empty((len(chosen), len(order), 2 * half + 1, 2 * half + 1), np.float32)
    even, lighting, noise = (
        np.empty_like(crops),
        Lighting(selection.shape, 2 * half + 1),
        pixel_noise(overview),
    )
    for plane in range(len(order)):
        image = read(plane)
        bright = image * np.float32(polarity)
        if max(shape) > 5 * half:  # in less, the light cannot be told from the particle
            bright = lighting.flattened(bright, noise)
        for target, source in ((crops, image), (even, bright)):
            target[:, plane] = [cut(source, x, y, half) for x, y in origins]
    field = _covering(spots.xy_px[chosen], radius)
    isolated = isolate(even, spots, chosen, field, selection.shape, reach)
    misfit = fit_field(isolated, z_um, z_um[focus], field).misfit
    keep, saturated = screen(selection, chosen, crops * np.float32(polarity), isolated, misfit)
    for bead, xy in zip(chosen, isolated.xy_px[:, focus], strict=True):
        selection.beads[bead].x_px, selection.beads[bead].y_px = map(float, xy)
    crops = crops[keep]
    level = np.nanmedian(crops[:, :, ::3, ::3], axis=(2, 3), keepdims=True)
    return Survey(
        beads=selection.beads,
        overview=overview,
        warnings=selection.warnings + warnings_for(isolated.images[keep], saturated),
        order=order,
        z_um=z_um,
        crops=np.where(np.isnan(crops), level, crops),
        pixel_size_um=pixel_size_um,
        refractive_index=refractive_index,
        polarity=polarity,
        focus_um=float(z_um[focus]),
        field=_covering(spots.xy_px[chosen][keep], radius),
        isolated=Isolated(isolated.images[keep], isolated.xy_px[keep]),
        size=size,
    )


def from_templates(
    images: ArrayLike,
    z_um: ArrayLike,
    *,
    pixel_size_um: float = 1.0,
    refractive_index: float = 1.0,
    median_px: int = 0,
    gauss_px: int = 0,
) -> Calibration:
    """From crops of one roughly centred particle, background included, at the stage positions `z_um`.

    The filters are those that the crops were made with; frames get the same.
    """
    crops = np.asarray(images, np.float32)
    if crops.ndim != 3 or not all(MIN_SIZE_PX <= side <= MAX_SIZE_PX for side in crops.shape[1:]):
        raise InputError(
            f"Templates must be images of {MIN_SIZE_PX} to {MAX_SIZE_PX} px a side, not {crops.shape}."
        )
    if not (0 <= median_px <= MAX_FILTER_PX and 0 <= gauss_px <= MAX_FILTER_PX):
        raise InputError(
            f"Filter widths must be from 0 to {MAX_FILTER_PX} px, not {median_px} and {gauss_px}."
        )
    found = survey(
        list(crops),
        z_um,
        pixel_size_um=pixel_size_um,
        refractive_index=refractive_index,
        at=((crops.shape[2] - 1) / 2, (crops.shape[1] - 1) / 2),
        size=max(crops.shape[1:]),
    )
    return replace(found.calibration(), filters=(median_px, gauss_px))


def _depths(
    count: int, stage_um: ArrayLike, pixel_size_um: float, refractive_index: float
) -> tuple[NDArray[np.intp], Points]:
    stage = np.asarray(stage_um, float)
    if not 3 <= count <= MAX_PLANES:
        raise InputError(
            f"The scan has {count} planes; a calibration needs 3 to {MAX_PLANES}, and 20 or more is good."
        )
    if stage.shape != (count,):
        raise InputError(
            f"The scan has {count} planes but {stage.size} z positions. Give one for each plane."
        )
    if not np.isfinite(stage).all() or len(np.unique(stage)) < count:
        raise InputError("The z positions must be finite and all different. Check the z step or the list.")
    if not (0 < pixel_size_um < np.inf and 0 < refractive_index < np.inf):
        raise InputError("The pixel size and the refractive index must be numbers above 0.")
    order = np.argsort(stage)
    return order, (stage[order] - stage[order[0]]) * refractive_index


def _covering(xy_px: Points, least_px: float) -> Field:
    low, high = xy_px.min(axis=0), xy_px.max(axis=0)
    return Field(*map(float, (low + high) / 2), *map(float, np.maximum((high - low) / 2, least_px)))
