"""Passes over a whole frame: conversion, hot pixels, saturation, noise, reduction and the high-pass."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.tracking.kernels.arrays import Floats
from rtgdpt.tracking.kernels.jit import inlined, inner, kernel
from rtgdpt.tracking.kernels.simd import (
    LANES,
    Vector,
    if_less,
    lane_numbers,
    larger,
    largest,
    load,
    smaller,
    splat,
    store,
)

FAR = np.float32(3e38)


@inner
def _convert_row(frame: NDArray[Any], y: int, sign: float, lines: Floats, line: int) -> None:
    source, target = frame[y], lines[line, LANES:]
    width = len(source)
    for x in range(width):
        target[x] = np.float32(source[x]) * np.float32(sign)
    for x in range(1, 3):
        lines[line, LANES - x], target[width - 1 + x] = target[x], target[width - 1 - x]


@inner
def _apart(a: Vector, b: Vector) -> Vector:
    return larger(a - b, b - a)


@kernel
def despeckle(
    frame: NDArray[Any], sign: float, sharpness: float, lines: Floats, image: Floats, tops: Floats
) -> float:
    """Write `sign * frame` to `image`, and each row's maximum to `tops`. Return the frame's maximum.

    A pixel is hot or dead when it lies further from the median of its four neighbours than `sharpness` times
    their spread, and takes that median. One bad neighbour changes neither.
    """
    (height, width), highest = frame.shape, -FAR
    _convert_row(frame, 1, sign, lines, 2)
    _convert_row(frame, 0, sign, lines, 0)
    for y in range(height):
        above, here, below = (y + 2) % 3, y % 3, (y + 1) % 3
        _convert_row(frame, y + 1 if y + 1 < height else y - 1, sign, lines, below)
        top = splat(-FAR)
        for x in range(0, width, LANES):
            at = x + LANES
            a, b, c = load(lines, (above, at)), load(lines, (below, at)), load(lines, (here, at - 1))
            d, e, f = load(lines, (here, at + 1)), load(lines, (here, at - 2)), load(lines, (here, at + 2))
            one, other = smaller(larger(a, b), larger(c, d)), larger(smaller(a, b), smaller(c, d))
            value, median = load(lines, (here, at)), (one + other) * 0.5
            spread = _apart(one, other) + smaller(_apart(e, median), _apart(f, median))
            value = if_less(spread * sharpness, _apart(value, median), median, value)
            store(image, (y, x), value)
            top = larger(top, if_less(lane_numbers(x), width, value, -FAR))
        tops[y] = largest(top)
        highest = max(highest, tops[y])
    return float(highest)


@kernel
def mark_saturated(image: Floats, width: int, tops: Floats, top: float, usable: Floats) -> bool:
    """When several pixels share the frame's maximum, make `usable` 0 for them and 1 for the rest."""
    count = 0
    for y in range(len(tops)):
        if tops[y] == top:
            for x in range(width):
                count += image[y, x] == top
    if not 5 <= count <= len(tops) * width // 4:
        return False
    for y in range(len(tops)):
        for x in range(0, width, LANES):
            store(usable, (y, x), if_less(load(image, (y, x)), top, 1, 0))
    return True


@kernel
def noise_level(frame: NDArray[Any], samples: Floats) -> float:
    """The standard deviation of the noise, from a clipped mean of second differences all over the frame.

    Whole counts carry at least the noise of their rounding.
    """
    count, (height, width), whole, counted = len(samples), frame.shape, True, False
    for i in range(count):
        y, x = i * height // count, 1 + i * 7919 % (width - 2)
        left, middle, right = (
            np.float32(frame[y, x - 1]),
            np.float32(frame[y, x]),
            np.float32(frame[y, x + 1]),
        )
        samples[i] = abs(left - middle - middle + right)
        whole, counted = whole and middle == np.rint(middle), counted or middle != 0
    limit, mean = FAR, np.float32(0)
    for _ in range(8):
        kept = weight = np.float32(0)
        for value in samples:
            kept += value if value <= limit else np.float32(0)
            weight += np.float32(value <= limit)
        mean = kept / weight
        limit = np.float32(3.5) * mean
    measured = float(mean) / (0.775 * 6**0.5)  # 0.775: the clipped mean of |x| for unit normal x
    # Zeros alone may be the background of a frame scaled to 1, which has no counts.
    return float(max(measured, 0.3 if whole and counted else 0.0))


@kernel
def reduce(image: Floats, width: int, factor: int, lines: Floats, reduced: Floats) -> None:
    """Triangle filter and subsampling. Reduced pixel i lies on pixel i * factor; edges repeat."""
    height, columns = len(image), (width + factor - 2) // factor + 1
    for row in range(len(reduced)):
        centre = row * factor
        _scaled_copy(image[min(centre, height - 1)], factor, lines[0, factor:], width)
        for lag in range(1, factor):
            above, below = image[min(max(centre - lag, 0), height - 1)], image[min(centre + lag, height - 1)]
            _add_pair(above, below, factor - lag, lines[0, factor:], width)
        _repeat_edges(lines[0], factor, width, 2 * factor)
        _scaled_copy(lines[0, factor:], 1 / factor**3, lines[1], width + factor)
        for lag in range(1, factor):
            left, right = lines[0, factor - lag :], lines[0, factor + lag :]
            _add_pair(left, right, (factor - lag) / factor**4, lines[1], width + factor)
        _subsample(lines[1], factor, reduced[row], columns)


@inlined
def _scaled_copy(source: Floats, weight: float, target: Floats, count: int) -> None:
    for x in range(0, count, LANES):
        store(target, (x,), load(source, (x,)) * weight)


@inlined
def _add_pair(one: Floats, other: Floats, weight: float, target: Floats, count: int) -> None:
    for x in range(0, count, LANES):
        store(target, (x,), load(target, (x,)) + (load(one, (x,)) + load(other, (x,))) * weight)


@inlined
def _subsample(source: Floats, step: int, target: Floats, count: int) -> None:
    # Unsigned indices need no wrapping, and a step that the compiler knows becomes vector shuffles.
    if step == 2:
        for x in range(count):
            target[np.uint64(x)] = source[np.uint64(2 * x)]
    else:
        for x in range(count):
            target[np.uint64(x)] = source[np.uint64(step * x)]


@inner
def _repeat_edges(line: Floats, start: int, width: int, after: int) -> None:
    for x in range(start):
        line[x] = line[start]
    for x in range(after):
        line[start + width + x] = line[start + width - 1]


@kernel
def high_pass(image: Floats, width: int, radius: int, lines: Floats, out: Floats, margin: int) -> None:
    """Write `image` less its mean over a square to `out[margin:, margin:]`. Edges repeat."""
    height = len(image)
    for y in range(height):
        for x in range(0, width, LANES):
            column = splat(0)
            for lag in range(-radius, radius + 1):
                column = column + load(image, (min(max(y + lag, 0), height - 1), x))
            store(lines, (0, radius + x), column)
        _repeat_edges(lines[0], radius, width, radius)
        for x in range(0, width, LANES):
            square = splat(0)
            for lag in range(2 * radius + 1):
                square = square + load(lines, (0, x + lag))
            rest = load(image, (y, x)) - square * (1 / (2 * radius + 1) ** 2)
            store(out, (margin + y, margin + x), if_less(lane_numbers(x), width, rest, 0))


@kernel
def smooth(image: Floats, width: int, lines: Floats) -> None:
    """The 3 × 3 binomial filter, in place. Edges repeat."""
    height = len(image)
    for x in range(0, width, LANES):
        store(lines, (0, x), load(image, (0, x)))
    for y in range(height):
        for x in range(0, width, LANES):
            here = load(image, (y, x))
            store(
                lines,
                (1, LANES + x),
                load(lines, (0, x)) + here * 2 + load(image, (min(y + 1, height - 1), x)),
            )
            store(lines, (0, x), here)
        lines[1, LANES - 1], lines[1, LANES + width] = lines[1, LANES], lines[1, LANES + width - 1]
        for x in range(0, width, LANES):
            at = LANES + x
            both = load(lines, (1, at - 1)) + load(lines, (1, at)) * 2 + load(lines, (1, at + 1))
            store(image, (y, x), if_less(lane_numbers(x), width, both * (1 / 16), 0))
