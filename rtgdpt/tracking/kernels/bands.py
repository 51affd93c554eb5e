"""Bands of light along the rows, which a flickering lamp draws on a rolling shutter."""

import numpy as np

from rtgdpt.tracking.kernels.arrays import Floats
from rtgdpt.tracking.kernels.jit import inner
from rtgdpt.tracking.kernels.simd import LANES, if_less, lane_numbers, load, magnitude, splat, store, total

SAMPLED_ROWS = 12


@inner
def _step(image: Floats, y: int, width: int) -> tuple[float, float]:
    """By how much most of a row differs from the one above, and how far those pixels scatter about that.

    Particles cover the lesser part of a row, and each round leaves out more of them.
    """
    centre, scatter = 0.0, 1e30
    for _ in range(6):
        count = offset = spread = splat(0)
        for x in range(0, width, LANES):
            miss = load(image, (y, x)) - load(image, (y - 1, x)) - centre
            kept = if_less(magnitude(miss), 2.5 * scatter + 1e-30, if_less(lane_numbers(x), width, 1, 0), 0)
            count, offset, spread = count + kept, offset + kept * miss, spread + kept * magnitude(miss)
        pixels = total(count)
        if pixels < width / 2:
            break
        centre, scatter = centre + total(offset) / pixels, total(spread) / pixels
    return centre, scatter


@inner
def level_rows(image: Floats, width: int, light: float, steps: Floats) -> bool:
    """Take the bands out, if the rows differ as wholes by more than their pixels scatter. `light` is
    the mean of the image."""
    shared = own = 0.0
    for sample in range(SAMPLED_ROWS):
        step, scatter = _step(image, 1 + sample * (len(image) - 1) // SAMPLED_ROWS, width)
        shared, own = shared + abs(step), own + scatter
    if shared <= own:
        return False
    steps[0] = 0
    for y in range(1, len(image)):
        steps[y] = steps[y - 1] + np.float32(_step(image, y, width)[0])
    mean = 0.0
    for step in steps:
        mean += step / len(steps)
    for y in range(len(image)):
        # The lamp lights the particles too. A black level in `light` makes this err on the mild side.
        band = steps[y] - mean
        scale = light / (light + band) if abs(band) < 0.75 * abs(light) else 1.0
        for x in range(0, width, LANES):
            store(image, (y, x), (load(image, (y, x)) - (light + band)) * scale + light)
    return True
