import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtgdpt.errors import InputError
from rtgdpt.simulation import optics
from rtgdpt.simulation.renderer import Renderer
from tests.support.synthetic import DEFOCUSED, scenario

IDEAL = {"cylinder_power_per_m": 0, "spherical_aberration_um": 0, "focus_um": 50}
SHAPE = (121, 131)
RENDERERS = Renderer(scenario(SHAPE)), Renderer(scenario(SHAPE, DEFOCUSED))


def moments(image):
    """Centroid x, y and variance in x, y."""
    y, x = np.indices(image.shape)
    weights = image / image.sum(dtype=float)
    cx, cy = (weights * x).sum(), (weights * y).sum()
    return cx, cy, (weights * (x - cx) ** 2).sum(), (weights * (y - cy) ** 2).sum()


def image(z_um, **tables):
    return Renderer(scenario(SHAPE, **tables)).signal([65, 60, z_um])


@given(st.sampled_from(RENDERERS), st.floats(55, 75), st.floats(55, 65), st.floats(0, 86))
def test_an_image_is_centred_on_its_particle_and_holds_all_its_light(renderer, x, y, z):
    drawn = renderer.signal([x, y, z])
    assert moments(drawn)[:2] == pytest.approx((x, y), abs=0.01)
    assert drawn.sum() == pytest.approx(
        renderer.scenario.particles.brightness_counts * np.exp(-z / 194), rel=0.005
    )


@pytest.mark.parametrize("index", [1.0, 1.33])
def test_a_defocused_point_is_a_disc_as_wide_as_the_cone_of_light(index):
    row = image(0, optics=IDEAL | {"refractive_index": index}, particles={"diameter_um": 0.5})[60]
    width_px = 2 * 50 * np.tan(np.arcsin(0.3 / index)) / 0.65
    assert (row > 0.45 * row.max()).sum() == pytest.approx(width_px, abs=1.5)


@pytest.mark.parametrize(("glow", "share"), [("surface", 1 / 3), ("volume", 1 / 5)])
def test_in_focus_a_particle_has_the_size_of_its_sphere(glow, share):
    variance = moments(image(50, optics=IDEAL, particles={"diameter_um": 13, "glow": glow}))[2]
    assert variance == pytest.approx(share * 10**2 + (0.21 * 0.52 / 0.3 / 0.65) ** 2 + 1 / 12, rel=0.02)


def test_only_spherical_aberration_tells_the_sides_of_focus_apart():
    below, above = (image(z, optics=IDEAL) for z in (20, 80))
    assert np.corrcoef(below.ravel(), above.ravel())[0, 1] > 0.999
    ring, spot = (image(z, optics=IDEAL | {"spherical_aberration_um": -30}) for z in (0, 70))
    assert ring[60, 65] < ring.max() / 3
    assert spot[60, 65] == spot.max()


def test_a_cylindrical_lens_moves_the_focus_along_x_by_the_thin_lens_distance():
    lens = IDEAL | {"numerical_aperture": 0.1, "cylinder_power_per_m": 4, "cylinder_distance_mm": 25}
    apart_um = 25**2 / (250 - 25) * 1e3 / 10**2  # d² / (f − d) in the image, over the magnification squared
    depths = np.arange(0.0, 70, 5)
    renderer = Renderer(scenario(SHAPE, optics=lens))
    variances = np.array([moments(renderer.signal([65, 60, z]))[2:] for z in depths])
    a, b, _ = np.polyfit(depths, variances, 2)
    assert -b / (2 * a) == pytest.approx([50 - apart_um, 50], abs=0.5)


def test_field_curvature_moves_the_focus_with_the_square_of_the_radius():
    flat = Renderer(scenario((401, 401), optics={"decay_length_um": 1e9}))
    curved = Renderer(scenario((401, 401), optics={"decay_length_um": 1e9, "field_curvature_um": 20}))
    np.testing.assert_allclose(curved.signal([200, 200, 30]), flat.signal([200, 200, 30]))
    np.testing.assert_allclose(curved.signal([300, 100, 30]), flat.signal([300, 100, 25]), atol=0.1)


def test_images_too_large_to_hold_are_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"px wide.*optics\.magnification"):
        Renderer(scenario(optics={"magnification": 100}))


def test_forgetting_traced_planes_changes_no_image(monkeypatch):
    expected = RENDERERS[0].signal([[60, 60, 10], [70, 60, 90]])
    monkeypatch.setattr(optics, "_CACHE_BYTES", 1000)
    assert np.array_equal(Renderer(scenario(SHAPE)).signal([[60, 60, 10], [70, 60, 90]]), expected)
