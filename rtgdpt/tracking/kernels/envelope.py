"""The smooth lower envelope of a frame of bright particles: its uneven light."""

from typing import NamedTuple

from rtgdpt.tracking.kernels.arrays import Floats
from rtgdpt.tracking.kernels.bands import level_rows
from rtgdpt.tracking.kernels.jit import direct, inner, kernel
from rtgdpt.tracking.kernels.simd import LANES, if_less, load, smaller, splat, store, total

ROUNDS = 10


class Envelope(NamedTuple):
    """The envelope is `down @ terms @ across`. Rows of all matrices end in zeros, up to a whole vector."""

    step: int  # of the grid of samples
    columns: int
    width: int  # of the image
    row_steps: Floats
    samples: Floats
    clipped: Floats  # the samples, less the particles
    down: Floats  # (grid rows, n), orthonormal
    down_t: Floats
    across: Floats  # (m, grid columns), orthonormal
    across_t: Floats
    half: Floats  # (n, grid columns)
    terms: Floats  # (n, m)
    fitted: Floats
    full_down: Floats  # for every pixel, and negated
    full_across: Floats
    full_half: Floats


@inner
def product(a: Floats, b: Floats, keep: float, out: Floats) -> None:
    """`out = keep * out + a @ b`, as far as `b` and `out` reach."""
    for i in range(len(out)):
        for j in range(0, min(b.shape[1], out.shape[1]) - LANES + 1, LANES):
            even, odd = load(out, (i, j)) * keep, splat(0)
            for k in range(len(b)):
                even, odd = odd, even + load(b, (k, j)) * a[i, k]
            store(out, (i, j), even + odd)


@inner
def _fit(e: Envelope) -> None:
    product(e.down_t, e.clipped, 0.0, e.half)
    product(e.half, e.across_t, 0.0, e.terms)
    product(e.terms, e.across, 0.0, e.half)
    product(e.down, e.half, 0.0, e.fitted)


@inner
def _is_even(samples: Floats, columns: int, noise: float) -> bool:
    """Whether a third of the samples agree with two others far away, which no particle on them would."""
    rows, agree = len(samples), 0
    for y in range(rows):
        one, other = samples[(y + rows // 3) % rows], samples[(y + rows // 7) % rows]
        for x in range(columns):
            here = samples[y, x]
            agree += max(abs(here - one[columns - 1 - x]), abs(here - other[(x + columns) // 3])) < 3 * noise
    return agree > rows * columns // 3


@inner
def _sample(image: Floats, e: Envelope) -> float:
    """Fill `samples`, and return their mean."""
    sum_ = 0.0
    for y in range(len(e.samples)):
        for x in range(e.columns):
            e.samples[y, x] = image[y * e.step + e.step // 2, x * e.step + e.step // 2]
            sum_ += float(e.samples[y, x])
    return sum_ / (len(e.samples) * e.columns)


@inner
def _fit_envelope(e: Envelope, mean: float, noise: float) -> bool:
    """Fit `terms` to the samples. Return False if the light is hidden by a crowd."""
    rows, count = len(e.samples), len(e.samples) * e.columns
    for y in range(rows):
        for x in range(e.columns):
            e.samples[y, x] = e.clipped[y, x] = e.samples[y, x] - mean
    scatter = 0.0
    for _ in range(ROUNDS):
        _fit(e)
        below = splat(0)
        for y in range(rows):
            for x in range(0, e.columns, LANES):
                miss = smaller(load(e.samples, (y, x)) - load(e.fitted, (y, x)), 0)
                below = below + miss * miss
        scatter = max((total(below) / count) ** 0.5, noise / 2)
        for y in range(rows):
            for x in range(0, e.columns, LANES):
                fitted = load(e.fitted, (y, x))
                miss = load(e.samples, (y, x)) - fitted
                store(e.clipped, (y, x), fitted + if_less(scatter, miss, 0, miss))
    _fit(e)
    e.terms[0, 0] = 0  # the mean level stays
    energy = 0.0
    for value in e.terms.flat:
        energy += float(value * value)
    return bool(energy / count > (4 * scatter) ** 2)


@direct
@kernel
def flatten(image: Floats, e: Envelope, noise: float, again: bool) -> bool:
    """Subtract any bands, and the envelope if it matters. `again` looks for what an earlier call has left."""
    mean = _sample(image, e)
    if not again and _is_even(e.samples, e.columns, noise):
        return False
    banded = not again and level_rows(image, e.width, mean, e.row_steps)
    if not _fit_envelope(e, _sample(image, e) if banded else mean, noise):
        return banded
    product(e.terms, e.full_across, 0.0, e.full_half)
    product(e.full_down, e.full_half, 1.0, image)
    return True
