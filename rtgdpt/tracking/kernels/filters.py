"""Linear filters over whole images: the triangle filter with subsampling, and the high-pass."""

import numpy as np

from rtgdpt.tracking.kernels.arrays import Floats
from rtgdpt.tracking.kernels.jit import inlined, kernel
from rtgdpt.tracking.kernels.simd import LANES, if_less, lane_numbers, load, splat, store


@inlined
def _three(a: Floats, b: Floats, c: Floats, outer: float, middle: float, target: Floats, count: int) -> None:
    for x in range(0, count, LANES):
        store(target, (x,), (load(a, (x,)) + load(c, (x,))) * outer + load(b, (x,)) * middle)


@inlined
def _subsample(source: Floats, step: int, target: Floats, count: int) -> None:
    # Unsigned indices need no wrapping, and a step that the compiler knows becomes vector shuffles.
    if step == 2:
        for x in range(count):
            target[np.uint64(x)] = source[np.uint64(2 * x)]
    else:
        for x in range(count):
            target[np.uint64(x)] = source[np.uint64(step * x)]


@inlined
def triangle_row(
    rows: Floats, shape: tuple[int, int], centre: int, radius: int, step: int, lines: Floats, out: Floats
) -> None:
    """One row of `reduce`. Row y of the image is `rows[y % len(rows)]`, so a ring of rows will do."""
    (height, width), count = shape, len(rows)
    start = (radius + LANES - 1) // LANES * LANES  # on a cache line
    column, both = lines[0, start:], out if step == 1 else lines[1]
    middle, weight = rows[min(centre, height - 1) % count], 1 / radius**3
    for lag in range(1, max(radius, 2)):
        above, below = (
            rows[min(max(centre - lag, 0), height - 1) % count],
            rows[min(centre + lag, height - 1) % count],
        )
        _three(above, middle, below, (radius - lag) / radius**4, weight, column, width)
        middle, weight = column, 1.0
    _repeat_edges(lines[0, start - radius :], radius, width, radius + step)
    middle, weight = column, float(radius)
    for lag in range(1, max(radius, 2)):
        _three(
            lines[0, start - lag :], middle, lines[0, start + lag :], radius - lag, weight, both, width + step
        )
        middle, weight = both, 1.0
    if step > 1:
        _subsample(both, step, out, (width + step - 2) // step + 1)


@kernel
def reduce(image: Floats, width: int, radius: int, step: int, lines: Floats, reduced: Floats) -> None:
    """A triangle filter that reaches 0 at `radius`, at every `step`-th pixel. Edges repeat."""
    for row in range(len(reduced)):
        triangle_row(image, (len(image), width), row * step, radius, step, lines, reduced[row])


@inlined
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
