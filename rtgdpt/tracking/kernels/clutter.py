"""What a template picks up where there is no particle: noise of any grain, ripples of light, faint debris."""

from rtgdpt.tracking.kernels.arrays import Doubles, Floats, Integers
from rtgdpt.tracking.kernels.jit import direct, inlined, kernel
from rtgdpt.tracking.kernels.simd import LANES, load, splat, total
from rtgdpt.tracking.kernels.state import Scene
from rtgdpt.tracking.kernels.summary import quantile

GLANCE, PLACES = 16, 192
"""So many places show that the noise is plain, and so many measure it when it is not."""

MEDIAN_SQUARE = 0.455
"""Of a normal variable of variance 1."""


@inlined
def _variance(scene: Scene, probe: Floats, height: int, width: int, values: Doubles) -> float:
    """Of a probe's product with the residual, from the median over places spread evenly."""
    residual = scene.residual
    rows, columns = len(residual) - height + 1, scene.width - width + 1
    if rows < height or columns < width:  # the places would be all alike
        return 0.0
    for place in range(len(values)):
        top, left = place * rows // len(values), int(place * 0.618034 % 1 * columns)
        level, product = residual[top, left], splat(0)
        for y in range(height):
            for x in range(0, width, LANES):
                product = product + (load(residual, (top + y, left + x)) - level) * load(probe, (y, x))
        values[place] = total(product) ** 2
    return quantile(values, 0.5) / MEDIAN_SQUARE


@direct
@kernel
def measure_noise(
    scene: Scene, probes: Floats, halves: Integers, shares: Doubles, least: float, values: Doubles
) -> None:
    """Set `scene.noise`: for each plane, its `shares` of the probes' variances."""
    scene.noise[:] = 0
    for k in range(len(probes)):
        height, width, variance = 2 * halves[k, 0] + 1, 2 * halves[k, 1] + 1, least
        if _variance(scene, probes[k], height, width, values[:GLANCE]) > 2 * least:
            variance = max(_variance(scene, probes[k], height, width, values), least)
        for plane in range(len(shares)):
            scene.noise[plane] += shares[plane, k] * variance
