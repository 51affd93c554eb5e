"""Between the kernels' units, binned pixels and planes, and the positions that users get."""

import numpy as np

from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.field import Field
from rtgdpt.tracking.kernels.arrays import Doubles
from rtgdpt.tracking.kernels.placing import Placement
from rtgdpt.tracking.particles import Particles
from rtgdpt.tracking.settings import CM_THRESHOLD
from rtgdpt.tracking.templates import Planes

DRIFT_ROWS = 65


class Geometry:
    """For a band of the frame that starts at row `top`, in a frame that starts at `origin_px` of the scan."""

    def __init__(
        self, calibration: Calibration, planes: Planes, binning: int, origin_px: tuple[int, int], top: int
    ) -> None:
        self._calibration, self._binning, self._origin, self._top = calibration, binning, origin_px, top
        self._planes = planes

    @property
    def field(self) -> Field:
        """The calibration's field in the kernels' pixels."""
        field, (left, top) = self._calibration.field, self._origin
        lengths = field.x_px - left, field.y_px - top - self._top, field.half_width_px, field.half_height_px
        return Field(*(length / self._binning for length in lengths))

    def placement(self, rows: range, width: int, least_cm: float | None) -> Placement:
        """For reporting the particles in these rows of the frame."""
        calibration = self._calibration
        edges = (0, width, rows.start - self._top, rows.stop - self._top)
        left, right, top, bottom = ((edge - 0.5) / self._binning for edge in edges)
        depths = np.linspace(calibration.z_um[0], calibration.z_um[-1], DRIFT_ROWS)
        drift = np.apply_along_axis(
            lambda values: np.interp(depths, calibration.z_um, values), 0, calibration.drift_terms_px
        )
        return Placement(
            bounds=(left, right, top, bottom),
            least_cm=least_cm or CM_THRESHOLD,
            forgives_noise=least_cm is None,
            binning=self._binning,
            top_px=self._top,
            pixel_size_um=float(calibration.pixel_size_um),
            scatter_um=float(calibration.scatter_um),
            knots_um=self._planes.knots_um,
            offset_um=_six_terms(calibration.offset_terms_um),
            drift_depths_um=(float(depths[0]), float(depths[-1])),
            drift_px=_six_terms(drift.swapaxes(1, 2)),
        )

    def candidates(self, expected: Particles) -> Doubles:
        """Rows of x, y, plane and a score of 0."""
        x, y, z = (np.asarray(expected[name], float) for name in ("x_px", "y_px", "z_um"))
        known = np.isfinite(x + y + z)
        x, y, z = x[known], y[known], z[known]
        on_sensor = x + self._origin[0], y + self._origin[1]
        dx, dy = self._calibration.drift_px(*on_sensor, z)
        defocus = z - self._calibration.field_offset_um(*on_sensor)
        knots_um = self._planes.knots_um[~self._planes.guessed]
        plane = np.interp(defocus, knots_um, np.arange(len(knots_um)))
        return np.stack(
            [(x + dx) / self._binning, (y + dy - self._top) / self._binning, plane, 0 * plane], axis=1
        )


def _six_terms(terms: Doubles) -> Doubles:
    padded = np.zeros((*terms.shape[:-1], 6))
    padded[..., : terms.shape[-1]] = terms
    return padded
