"""From a frame to particle positions."""

import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError
from scipy import ndimage

from rtgdpt.errors import InputError
from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.engine import Engine
from rtgdpt.tracking.kernels.arrays import Doubles
from rtgdpt.tracking.model import build_model, sharpness
from rtgdpt.tracking.particles import PARTICLE, Particles
from rtgdpt.tracking.settings import LocatorSettings, Mode
from rtgdpt.tracking.subset import choose_subset

log = logging.getLogger(__name__)

MIN_SIDE_PX = 8
MAX_PIXELS = 1 << 28
COMPILED_TYPES = (np.uint16, np.float32)
MISFIT_SHAPES = 100
"""What a fit leaves beyond noise is taken to be spread over this many shapes, one of which mimics depth."""


@dataclass(frozen=True)
class _Band:
    """One thread's rows. It reads `rows`, and reports the particles whose centres lie from `low` to `high`."""

    engine: Engine
    rows: slice
    low: float
    high: float


class Locator:
    """Measures particles in frames of one shape. Creating it plans, compiles and allocates.

    The keywords are those of `LocatorSettings`. One Locator serves one caller at a time.
    """

    def __init__(
        self, calibration: Calibration, shape: tuple[int, ...], mode: Mode = "fast", **settings: Any
    ) -> None:
        try:
            self.settings = LocatorSettings(mode=mode, **settings)
        except ValidationError as error:
            problems = "; ".join(f"{item['loc'][0]}: {item['msg']}" for item in error.errors())
            raise InputError(f"Bad tracking settings. {problems}.") from None
        if len(shape) != 2 or min(shape) < MIN_SIDE_PX or math.prod(shape) > MAX_PIXELS:
            raise InputError(
                f"Frames of shape {tuple(shape)} cannot be tracked: they must be grey images of at least "
                f"{MIN_SIDE_PX} px a side and at most {MAX_PIXELS:,} px in all."
            )
        self.shape = (int(shape[0]), int(shape[1]))
        self.complete = True
        """False when `budget_ms` ran out on the last frame."""
        self._calibration = self._placed(calibration)
        self._origin = self.settings.origin_px or (0, 0)
        self._prepare()
        self._pool = ThreadPoolExecutor(len(self._bands) - 1) if len(self._bands) > 1 else None
        for dtype in COMPILED_TYPES:
            self.locate(np.zeros(self.shape, dtype))
        self._bands[0].engine.compile()

    def locate(self, frame: ArrayLike, start: Particles | None = None) -> Particles:
        """The particles in a frame, as a new array of `PARTICLE` records.

        In mode fit, `start` may give expected positions (x_px, y_px, z_um) to try before the search.
        """
        budget_ms = self.settings.budget_ms
        deadline = time.perf_counter() + budget_ms / 1000 if budget_ms else math.inf
        image = self._pixels(frame)
        seeds = self._seeds(start) if start is not None and self.settings.mode == "fit" else None
        if self._pool is None:
            particles = self._locate_in(self._bands[0], image, seeds, deadline)
        else:
            others = [
                self._pool.submit(self._locate_in, band, image, seeds, deadline) for band in self._bands[1:]
            ]
            first = self._locate_in(self._bands[0], image, seeds, deadline)
            particles = np.concatenate([first, *(future.result() for future in others)])
        self.complete = all(band.engine.complete for band in self._bands)
        return particles

    def _placed(self, calibration: Calibration) -> Calibration:
        if (
            calibration.varies_over_field
            and self.shape != calibration.scan_shape
            and not self.settings.origin_px
        ):
            log.warning(
                "The frames are %d × %d px but the calibration scan was %d × %d px, so field correction is off. "
                "If the frames are a region of the same sensor, give its corner as origin_px.",
                *self.shape[::-1],
                *calibration.scan_shape[::-1],
            )
            return calibration.at_centre()
        return calibration

    def _prepare(self) -> None:
        calibration, settings = self._calibration, self.settings
        knots = len(calibration.knots_um)
        used = np.linspace(0, knots - 1, min(settings.n_cal or knots, knots)).round().astype(int)
        modes = calibration.modes[used] * np.float32(calibration.polarity)
        depths = calibration.knots_um[used]
        self._steps_um = np.diff(depths)
        self._corrects = bool(calibration.offset_terms_um.any() or calibration.drift_terms_px.any())
        self._depths_um = depths
        subset = choose_subset(modes[:, 0], settings.n_sub or calibration.n_sub)
        field = calibration.field
        model = build_model(
            modes, replace(field, x_px=field.x_px - self._origin[0], y_px=field.y_px - self._origin[1])
        )

        height, overlap = self.shape[0], modes.shape[2]
        cuts = (
            np.linspace(0, height, max(1, min(settings.threads, height // (2 * overlap))) + 1)
            .round()
            .astype(int)
        )
        self._bands = []
        for low, high in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
            top, bottom = max(low - overlap, 0), min(high + overlap, height)
            shifted = model._replace(field=(model.field[0], model.field[1] - top, *model.field[2:]))
            engine = Engine(shifted, subset, (bottom - top, self.shape[1]), settings, sharpness(modes[:, 0]))
            self._bands.append(_Band(engine, slice(top, bottom), low - 0.5, high - 0.5))

    def _pixels(self, frame: ArrayLike) -> NDArray[Any]:
        image = np.asarray(frame)
        if image.shape != self.shape or image.dtype.kind not in "uif":
            raise InputError(
                f"Expected a grey frame of shape {self.shape}, but got {image.dtype} of shape {image.shape}. "
                "Every frame must have the same size."
            )
        median_px, gauss_px = self._calibration.filters
        if median_px > 1:
            image = ndimage.median_filter(image.astype(np.float32), median_px)
        if gauss_px > 1:
            image = ndimage.gaussian_filter(image.astype(np.float32), gauss_px / 4, radius=gauss_px // 2)
        whole = image.dtype.kind == "u" and image.itemsize <= 2
        with np.errstate(over="ignore"):
            image = np.ascontiguousarray(image, np.uint16 if whole else np.float32)
        if not whole and not -1e15 < image.min() <= image.max() < 1e15:
            raise InputError(
                "The frame holds NaN, infinite or absurdly large pixels. Replace them with the background."
            )
        # numba would compile afresh for a writeable array.
        image = image.view()
        image.flags.writeable = False
        return image

    def _seeds(self, start: Particles) -> Doubles:
        x, y, z = (np.asarray(start[name], float) for name in ("x_px", "y_px", "z_um"))
        sound = np.isfinite(z) & (x >= 0) & (x < self.shape[1]) & (y >= 0) & (y < self.shape[0])
        x, y, z = x[sound], y[sound], z[sound]
        on_sensor = x + self._origin[0], y + self._origin[1]
        dx, dy = self._calibration.drift_px(*on_sensor, z)
        defocus = z - self._calibration.field_offset_um(*on_sensor)
        return np.stack(
            [x + dx, y + dy, np.interp(defocus, self._depths_um, np.arange(len(self._depths_um)))], axis=1
        )

    def _locate_in(
        self, band: _Band, image: NDArray[Any], seeds: Doubles | None, deadline: float
    ) -> Particles:
        calibration, top = self._calibration, band.rows.start
        if seeds is not None:
            seeds = seeds[(seeds[:, 1] >= top) & (seeds[:, 1] < band.rows.stop)] - (0, top, 0)
        fits = band.engine.run(image[band.rows], calibration.polarity, seeds, deadline)
        x, y = fits["x"], fits["y"] + top
        inside = (x >= -0.5) & (x < self.shape[1] - 0.5) & (y >= band.low) & (y < band.high)
        fits, x, y = fits[inside], x[inside], y[inside]

        below = np.minimum(fits["z"].astype(np.intp), len(self._steps_um) - 1)
        step = self._steps_um[below]
        z = self._depths_um[below] + (fits["z"] - below) * step
        if self._corrects:
            on_sensor = x + self._origin[0], y + self._origin[1]
            z += calibration.field_offset_um(*on_sensor)
            dx, dy = calibration.drift_px(*on_sensor, z)
            x, y = x - dx, y - dy
        noise = np.minimum(band.engine.noise**2, fits["misfit"] / fits["area"])
        variance = fits["z_variance"] * (noise + (fits["misfit"] - noise * fits["area"]) / MISFIT_SHAPES)

        particles = np.empty(len(fits), PARTICLE)
        particles["x_px"], particles["y_px"], particles["z_um"] = x, y, z
        particles["x_um"], particles["y_um"] = x * calibration.pixel_size_um, y * calibration.pixel_size_um
        particles["cm"] = np.sqrt(fits["gain"] / (fits["gain"] + fits["misfit"]))
        particles["amplitude"] = fits["amplitude"]
        particles["sigma_z_um"] = np.sqrt(variance * step**2 + calibration.scatter_um**2)
        return particles
