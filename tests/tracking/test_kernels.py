"""Each kernel beside the few lines of numpy or scipy that say the same."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from rtgdpt.tracking.kernels import peaks, pixels
from rtgdpt.tracking.kernels.arrays import aligned, padded
from rtgdpt.tracking.lighting import Lighting
from rtgdpt.tracking.subset import reduced_size

shapes = st.tuples(st.integers(8, 50), st.integers(8, 70))


def buffer(values):
    out = aligned(len(values), padded(values.shape[1]))
    out[:, : values.shape[1]] = values
    return out


def random_image(shape, seed=0):
    return np.random.default_rng(seed).normal(1000, 50, shape).astype(np.float32)


def lines(width):
    return aligned(3, padded(width + 64))


@given(shapes, st.sampled_from([-1.0, 1.0]))
def test_despeckle(shape, sign):
    frame = random_image(shape).astype(np.uint16)
    frame[0, 0] = frame[4, 5] = frame[4, 6] = 60000
    frame[-1, 3] = 0
    frame.flags.writeable = False
    out, tops = buffer(np.zeros(shape)), aligned(shape[0])
    top = pixels.despeckle(frame, sign, 4.0, lines(shape[1]), out, tops)

    signed = frame * sign
    wide = np.pad(signed, 2, "reflect")
    near = np.sort([wide[1:-3, 2:-2], wide[3:-1, 2:-2], wide[2:-2, 1:-3], wide[2:-2, 3:-1]], axis=0)
    median = (near[1] + near[2]) / 2
    spread = near[2] - near[1] + np.minimum(abs(wide[2:-2, :-4] - median), abs(wide[2:-2, 4:] - median))
    expected = np.where(abs(signed - median) > 4 * spread, median, signed)
    np.testing.assert_array_equal(out[:, : shape[1]], expected)
    np.testing.assert_array_equal(tops, expected.max(axis=1))
    assert top == expected.max()
    assert abs(out[:, : shape[1]]).max() < 2000


@given(shapes)
def test_smooth(shape):
    image = random_image(shape)
    out = buffer(image)
    pixels.smooth(out, shape[1], lines(shape[1]))
    expected = ndimage.correlate(image, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="nearest")
    np.testing.assert_allclose(out[:, : shape[1]], expected, rtol=1e-5)


@given(shapes, st.integers(1, 7))
def test_reduce(shape, factor):
    image = random_image(shape)
    height, width = (reduced_size(size, factor) for size in shape)
    out = buffer(np.zeros((height, width)))
    pixels.reduce(buffer(image), shape[1], factor, lines(shape[1]), out)
    triangle = (factor - abs(np.arange(1 - factor, factor))) / factor**2
    longer = np.pad(image, (0, factor), "edge")
    expected = ndimage.correlate(longer, np.outer(triangle, triangle), mode="nearest")[::factor, ::factor]
    np.testing.assert_allclose(out[:, :width], expected[:height, :width], rtol=1e-5)


@given(shapes, st.integers(1, 6))
def test_high_pass(shape, radius):
    image = random_image(shape)
    out = buffer(np.zeros((shape[0] + 6, shape[1] + 6)))
    pixels.high_pass(buffer(image), shape[1], radius, lines(shape[1]), out, 3)
    expected = np.pad(image - ndimage.uniform_filter(image, 2 * radius + 1, mode="nearest"), 3)
    np.testing.assert_allclose(out[:, : shape[1] + 6], expected, atol=0.01)


def test_noise_level_ignores_slopes_and_particles():
    image = random_image((200, 300)) + 30 * np.arange(300)
    image[50:70:2, 50:250:3] += 5000
    assert pixels.noise_level(image.astype(np.float32), aligned(1024)) == pytest.approx(50, rel=0.1)


@pytest.mark.parametrize(("limit", "saturated"), [(1100, True), (9999, False), (0, False)])
def test_saturation_is_a_maximum_that_some_pixels_share(limit, saturated):
    image = np.minimum(random_image((40, 50)), limit)
    usable = buffer(np.ones(image.shape))
    assert (
        pixels.mark_saturated(buffer(image), 50, image.max(axis=1), float(image.max()), usable) == saturated
    )
    np.testing.assert_array_equal(usable[:, :50], (image < limit) | (not saturated))


def test_multiply_spectra():
    a, b = (random_image((128,), seed) for seed in (1, 2))
    out = aligned(128)
    peaks.multiply_spectra(a, b, out)
    np.testing.assert_allclose(out.view(np.complex64), a.view(np.complex64) * b.view(np.complex64), rtol=1e-5)


def test_uneven_light_goes_and_particles_stay():
    y, x = np.mgrid[:200, :300]
    spots = sum(
        900 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 40) for a, b in ((50, 60), (150, 100), (240, 30))
    )
    image = buffer(spots + 2000 + 400 * np.sin(x / 20) * np.cos(y / 25) + x)
    before = (image[:, :300] - spots).std()
    Lighting((200, 300), 40).flatten(image, 1.0)
    assert (image[:, :300] - spots).std() < before / 15


def test_even_light_is_left_alone():
    image = buffer(random_image((100, 100)))
    before = image.copy()
    Lighting((100, 100), 30).flatten(image, 50.0)
    np.testing.assert_array_equal(image, before)
