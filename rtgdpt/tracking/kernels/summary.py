"""What the particles found so far have in common, and the final list of them."""

from rtgdpt.tracking.kernels.arrays import Doubles
from rtgdpt.tracking.kernels.jit import inner, kernel
from rtgdpt.tracking.kernels.pursuit import unexplained
from rtgdpt.tracking.kernels.state import ROWS, Scene, cm, get

PIXELS_PER_SHAPE, MOST_SHAPES = 45, 15
"""What a fit leaves beyond noise is taken to be spread over a few shapes, one of which mimics depth."""

PLANE_ERROR = 0.03
"""The standard error, in planes, of interpolating between templates."""


@inner
def _quantile(values: Doubles, share: float) -> float:
    """By bisection of the logarithm, to about one percent; 0 if it is not positive."""
    low, high = 1e-20, 1e20
    for _ in range(13):
        middle, above = (low * high) ** 0.5, 0
        for value in values:
            above += value > middle
        low, high = (middle, high) if above > (1 - share) * len(values) - 0.5 else (low, middle)
    return low if len(values) and low > 1e-20 else 0.0


@kernel
def usual(scene: Scene, values: Doubles) -> tuple[float, float]:
    """The median amplitude, and the lower quartile of what fits leave unexplained, of the clear particles.

    Without any, the usual amplitude is the calibration's.
    """
    count = 0
    for row in range(scene.counters[ROWS]):
        fit = get(scene, row)
        if cm(fit) > 0.75:
            values[0, count], values[1, count] = fit.amplitude, unexplained(scene, fit)
            count += 1
    # Two perfect fits are counted in, lest a few poor ones set their own standard.
    values[1, count] = values[1, count + 1] = 0
    return _quantile(values[0, :count], 0.5) if count else 1.0, _quantile(values[1, : count + 2], 0.25)


@kernel
def report(scene: Scene, least_cm: float, bounds: tuple[float, float, float, float], out: Doubles) -> int:
    """Write x, y, plane, amplitude, Cm and the plane's variance of the particles within left, right, top and
    bottom. Return their number."""
    count = 0
    for row in range(scene.counters[ROWS]):
        fit = get(scene, row)
        if cm(fit) >= least_cm and bounds[0] <= fit.x < bounds[1] and bounds[2] <= fit.y < bounds[3]:
            excess = max(fit.misfit - scene.variance * fit.area, 0.0)
            shapes = min(fit.area / PIXELS_PER_SHAPE, MOST_SHAPES)
            variance = fit.z_variance * (scene.noise**2 + excess / shapes) + PLANE_ERROR**2
            for column, value in enumerate((fit.x, fit.y, fit.z, fit.amplitude, cm(fit), variance)):
                out[count, column] = value
            count += 1
    return count
