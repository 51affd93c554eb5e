"""Building a calibration from a focus scan, or from ready-made templates."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtgdpt.errors import InputError
from rtgdpt.tracking.calibration import MAX_FILTER_PX, MAX_PLANES, MAX_SIZE_PX, MIN_SIZE_PX, Calibration
from rtgdpt.tracking.field import TERMS, Field
from rtgdpt.tracking.scan.beads import NOTHING, UNCHANGING, Finder, Found
from rtgdpt.tracking.scan.doubts import SATURATED, about_planes, about_size
from rtgdpt.tracking.scan.extent import usable_planes
from rtgdpt.tracking.scan.images import Images, Mask, Points
from rtgdpt.tracking.scan.interpolation import errors_between
from rtgdpt.tracking.scan.isolation import Expected, Isolated, sized, sweep
from rtgdpt.tracking.scan.joint import Crowd, Layout
from rtgdpt.tracking.scan.planes import Planes
from rtgdpt.tracking.scan.selection import NOT_ASKED, UNLIKE, Bead, Selection, saturated, unchanging
from rtgdpt.tracking.scan.templates import FieldModel, fit_field
from rtgdpt.tracking.scan.threads import one_thread

__all__ = ["Bead", "Survey", "from_templates", "survey"]

SIZING_BEADS = 24


@dataclass(frozen=True)
class Survey:
    """What a focus scan holds. Planes are in ascending depth."""

    beads: list[Bead]
    overview: Images  # the plane of best focus
    warnings: list[str]
    order: NDArray[np.intp]  # where each plane stood in the scan as given
    z_um: Points
    usable: Mask  # the planes with signal
    pixel_size_um: float
    refractive_index: float
    polarity: int
    focus: int
    field: Field
    isolated: Isolated  # the used beads, in all planes
    model: FieldModel
    half_px: int  # of the templates
    reach_px: int  # what that would have to be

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
        beads = np.delete(np.arange(len(self.used)), list(without_beads))
        planes = np.setdiff1d(np.flatnonzero(self.usable), list(without_planes))
        if not len(beads) or len(planes) < 3:
            raise InputError("A calibration needs at least one particle and three planes.")
        model = self.model
        if len(without_beads) or len(without_planes):
            with one_thread():
                kept = self.isolated.only(beads, planes)
                model = fit_field(kept, self.z_um[planes], self.z_um[self.focus], self.field)
        middle = model.modes.shape[-1] // 2
        square = slice(middle - self.half_px, middle + self.half_px + 1)
        modes = model.modes[..., square, square].copy()
        step_error_um, missed = errors_between(modes[:, 0], model.knots_um)
        return Calibration(
            modes=modes,
            knots_um=model.knots_um,
            z_um=self.z_um[planes],
            pixel_size_um=self.pixel_size_um,
            refractive_index=self.refractive_index,
            polarity=self.polarity,
            noise=float(self.isolated.noise[self.focus]),
            scan_shape=(self.overview.shape[0], self.overview.shape[1]),
            field=self.field,
            offset_terms_um=model.offset_terms_um,
            drift_terms_px=model.drift_terms_px,
            scatter_um=math.hypot(model.scatter_um, step_error_um),
            n_sub=n_sub,
            misfit=np.minimum(model.usual_misfit(0) + missed, 1),
        )


@one_thread()
def survey(
    source: Sequence[NDArray[Any]],
    stage_um: ArrayLike,
    *,
    pixel_size_um: float = 1.0,
    refractive_index: float = 1.0,
    at: tuple[float, float] | None = None,
    size: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Survey:
    """Find the particles of a scan and fit their templates. `source` may be lazy.

    `at` names the one particle to use, and `size` the templates' side in pixels, rounded up to odd.
    `progress` hears which share of the work is done.
    """
    order, z_um = _depths(len(source), stage_um, pixel_size_um, refractive_index)
    if size is not None and not MIN_SIZE_PX <= size <= MAX_SIZE_PX:
        raise InputError(f"The template size must be from {MIN_SIZE_PX} to {MAX_SIZE_PX} px, not {size}.")
    planes = Planes(source, order)
    found, selection = _found(planes, at)
    progress(0.15)
    crowd = Crowd(found.xy_px, found.brightness, planes.shape, found.core_px, found.polarity)
    crowd, reach = sized(planes, crowd, selection.spread(crowd.xy_px, SIZING_BEADS), found.planes)
    half = size // 2 if size else reach
    crop_half = half + 3 + half // 6
    selection.by_place(crowd.xy_px, planes.shape, half)
    selection.thin(crowd.xy_px, len(planes) * (2 * crop_half + 1) ** 2)
    fit = _Fit(
        planes, z_um, selection, crowd.layout(selection.standing, crop_half), found.planes[0], progress
    )

    places = (fit.swept.crowd.xy_px + fit.swept.wander_px[fit.focus]).tolist()
    beads = [Bead(x, y, reason) for (x, y), reason in zip(places, selection.reasons, strict=True)]
    beads += [Bead(x, y, NOT_ASKED if at else UNLIKE) for x, y in found.others_px.tolist()]
    commons, known = fit.swept.commons, fit.isolated.seen
    return Survey(
        beads=beads,
        overview=planes[fit.focus],
        warnings=[
            *[SATURATED] * fit.saturated,
            *about_planes(fit.usable, z_um, order.tolist(), commons),
            *about_size(commons[fit.usable], known, planes.noise[fit.usable], half, reach),
        ],
        order=order,
        z_um=z_um,
        usable=fit.usable,
        pixel_size_um=pixel_size_um,
        refractive_index=refractive_index,
        polarity=crowd.polarity,
        focus=fit.focus,
        field=fit.field,
        isolated=fit.isolated,
        model=fit.model,
        half_px=half,
        reach_px=reach,
    )


class _Fit:
    """Fits the particles with one image a plane, and the field model to them. Where they overlap, each is
    then given the image of its own place in the field, and both are fitted again."""

    def __init__(
        self,
        planes: Planes,
        z_um: Points,
        selection: Selection,
        layout: Layout,
        start: int,
        progress: Callable[[float], None],
    ) -> None:
        self._z_um, voters = z_um, selection.standing
        self.swept = sweep(planes, layout, start, lambda share: progress(0.25 + 0.35 * share))
        self.isolated, commons, crowd = self.swept.isolated, self.swept.commons, self.swept.crowd
        self.usable = usable_planes(commons, planes.noise / layout.gain)
        _check_signal(commons, self.usable)
        self.focus = int((np.power(np.abs(commons), 3, dtype=float).sum(axis=(1, 2)) * self.usable).argmax())
        self.field = _covering(crowd.xy_px[voters], layout.half)
        self.model = self._field_model()

        selection.by_depth(self._strays_um(crowd, voters), voters, z_um)
        selection.by_misfit(self.model.usual_misfit(1), voters)
        clipped = saturated(planes, crowd, self.usable)
        selection.reject(clipped, "saturated")
        self.saturated = bool(clipped[selection.standing].any())
        if layout.overlaps:
            known = self._expectation(crowd, voters), self.swept.wander_px
            crowd = replace(crowd, brightness=crowd.brightness / np.median(crowd.brightness[voters]))
            layout = crowd.layout(selection.standing, layout.half)
            self.swept = sweep(planes, layout, self.focus, lambda share: progress(0.65 + 0.3 * share), known)
            self.isolated = self.swept.isolated
            self.model = self._field_model()
        elif (voters != selection.standing).any():
            self.isolated = self.isolated.only(
                np.flatnonzero(selection.standing[voters]), np.arange(len(z_um))
            )
            self.model = self._field_model()
        progress(1)

    def _field_model(self) -> FieldModel:
        kept = self.isolated.only(np.arange(len(self.isolated.images)), np.flatnonzero(self.usable))
        return fit_field(kept, self._z_um[self.usable], self._z_um[self.focus], self.field)

    def _strays_um(self, crowd: Crowd, voters: Mask) -> Points:
        terms, (x, y) = self.model.offset_terms_um, crowd.xy_px[voters].T
        return self.model.offsets_um - self.field.basis(x, y, len(terms)) @ terms

    def _expectation(self, crowd: Crowd, voters: Mask) -> Expected:
        model, basis = self.model, self.field.basis(crowd.xy_px[:, 0], crowd.xy_px[:, 1], TERMS[-1])
        offsets_um = basis[:, : len(model.offset_terms_um)] @ model.offset_terms_um
        offsets_um[voters] = model.offsets_um
        return lambda plane, members: model.images(basis[members], self._z_um[plane] - offsets_um[members])


def _found(planes: Planes, at: tuple[float, float] | None) -> tuple[Found, Selection]:
    finder = Finder(planes)
    if at is not None:
        found, index = finder.at(*at)
        selection = Selection(len(found.xy_px))
        selection.reject(np.arange(len(found.xy_px)) != index, NOT_ASKED)
        return found, selection
    found = finder.typical()
    selection = Selection(len(found.xy_px))
    selection.by_place(found.xy_px, planes.shape, 2 * found.core_px)
    selection.by_brightness(found.brightness)
    return found, selection


def _check_signal(commons: Images, usable: Mask) -> None:
    if not usable.any():
        raise InputError(NOTHING)
    if usable.sum() < 3:
        raise InputError(
            f"The scan shows a particle in only {usable.sum()} of its {len(usable)} planes, and a "
            "calibration needs 3. Scan a shorter range in finer steps, or lengthen the exposure."
        )
    if unchanging(commons[usable]):
        raise InputError(UNCHANGING)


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
