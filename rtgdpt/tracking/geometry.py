"""Between the kernels' units, binned pixels and planes, and the positions that users get."""

import numpy as np
from numpy.typing import NDArray

from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.field import Field
from rtgdpt.tracking.kernels.arrays import Doubles
from rtgdpt.tracking.particles import PARTICLE, Particles


class Geometry:
    """For a band of the frame that starts at row `top`, in a frame that starts at `origin_px` of the scan."""

    def __init__(
        self, calibration: Calibration, knots_um: Doubles, binning: int, origin_px: tuple[int, int], top: int
    ) -> None:
        self._calibration, self._binning, self._origin, self._top = calibration, binning, origin_px, top
        self._knots_um, self._steps_um = knots_um, np.diff(knots_um)
        self._corrects = bool(calibration.offset_terms_um.any() or calibration.drift_terms_px.any())

    @property
    def field(self) -> Field:
        """The calibration's field in the kernels' pixels."""
        field, (left, top) = self._calibration.field, self._origin
        lengths = field.x_px - left, field.y_px - top - self._top, field.half_width_px, field.half_height_px
        return Field(*(length / self._binning for length in lengths))

    def candidates(self, expected: Particles) -> Doubles:
        """Rows of x, y, plane and a score of 0."""
        x, y, z = (np.asarray(expected[name], float) for name in ("x_px", "y_px", "z_um"))
        known = np.isfinite(x + y + z)
        x, y, z = x[known], y[known], z[known]
        on_sensor = x + self._origin[0], y + self._origin[1]
        dx, dy = self._calibration.drift_px(*on_sensor, z)
        defocus = z - self._calibration.field_offset_um(*on_sensor)
        plane = np.interp(defocus, self._knots_um, np.arange(len(self._knots_um)))
        return np.stack(
            [(x + dx) / self._binning, (y + dy - self._top) / self._binning, plane, 0 * plane], axis=1
        )

    def particles(self, found: NDArray[np.float64]) -> Particles:
        """From rows of x, y, plane, amplitude, Cm and the plane's variance."""
        calibration = self._calibration
        x, y, plane, amplitude, cm, variance = found.T
        x, y = x * self._binning, y * self._binning + self._top
        below = np.minimum(plane.astype(np.intp), len(self._steps_um) - 1)
        step = self._steps_um[below]
        z = self._knots_um[below] + (plane - below) * step
        if self._corrects:
            on_sensor = x + self._origin[0], y + self._origin[1]
            z += calibration.field_offset_um(*on_sensor)
            dx, dy = calibration.drift_px(*on_sensor, z)
            x, y = x - dx, y - dy
        particles = np.empty(len(found), PARTICLE)
        particles["x_px"], particles["y_px"], particles["z_um"] = x, y, z
        particles["x_um"], particles["y_um"] = x * calibration.pixel_size_um, y * calibration.pixel_size_um
        particles["cm"], particles["amplitude"] = cm, amplitude
        particles["sigma_z_um"] = np.sqrt(variance * step**2 + calibration.scatter_um**2)
        return particles
