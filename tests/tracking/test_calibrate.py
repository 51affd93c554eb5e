import logging
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from threadpoolctl import threadpool_info, threadpool_limits

from rtgdpt import InputError, Locator
from rtgdpt.simulation.renderer import Renderer
from rtgdpt.tracking.calibrate import survey
from tests.support import beads, synthetic

SHAPE = (420, 560)
CURVED = {"optics": {"field_curvature_um": 9}, "scan": {"z_step_um": 4}}


def surveyed(planes, step_um=2.0, **options):
    return survey(planes, step_um * np.arange(len(planes)), pixel_size_um=0.65, **options)


def scan_of(places, shape, brightness=1.0, **tables):
    """`places` gives the beads' x and y for a depth."""
    renderer = Renderer(synthetic.scenario(shape, **tables))
    return [renderer.render([(x, y, z) for x, y in places(z)], brightness) for z in range(0, 101, 4)]


def centres(templates):
    return np.array([ndimage.center_of_mass(abs(each) ** 2) for each in templates]) - templates.shape[1] // 2


@pytest.mark.parametrize(("kind", "polarity"), [("darkfield", 1), ("brightfield", -1)])
def test_finds_polarity_and_size_and_centres_a_wobbling_particle(kind, polarity):
    planes = scan_of(lambda z: [(70.3 + 2 * np.sin(z), 55.6 + z / 25)], (120, 150), light={"kind": kind})
    calibration = surveyed(planes, 4).calibration()
    assert calibration.polarity == polarity
    assert calibration.templates.shape[0] == 26
    assert 61 <= calibration.templates.shape[1] == calibration.templates.shape[2] <= 85
    assert (calibration.templates.sum(axis=(1, 2)) * polarity > 0).all()
    assert abs(centres(calibration.templates)).max() < 0.1
    assert calibration.cm_map.shape == (26, len(calibration.subset))


def test_says_why_particles_are_left_out():
    good = [(80, 80), (220, 90), (360, 80), (80, 240), (480, 330), (220, 330), (240, 336)]
    bad = {(8, 340): "edge", (480, 190): "brighter", (343, 220): "unlike", (200, 210): "another depth"}
    renderer = Renderer(synthetic.scenario(SHAPE))
    still = [*good, (8, 340), (480, 190), (340, 220), (346, 221)]
    brightness = [1] * 8 + [6, 1, 1, 1]
    planes = [
        renderer.render([*((x, y, z) for x, y in still), (200, 210, max(z - 9, 0))], brightness)
        for z in range(0, 101, 4)
    ]
    for plane in planes:
        plane[150, 150] = 65535
    found = surveyed(planes, 4)
    for place, reason in [*((each, None) for each in good), *bad.items()]:
        (bead,) = (each for each in found.beads if np.hypot(each.x_px - place[0], each.y_px - place[1]) < 6)
        assert reason in bead.rejected if reason else bead.rejected is None
    assert len(found.beads) == 11


def test_the_templates_hold_a_hollow_ring_and_a_faint_disc():
    assert 45 <= 2 * surveyed(synthetic.scan((101, 101), **synthetic.DEFOCUSED)[0][::2]).half_px + 1 <= 61


def test_at_and_size_override():
    planes = scan_of(lambda z: [(60, 60), (190, 64)], (128, 256))
    found = surveyed(planes, 4, at=(188, 60), size=40)
    assert [(round(bead.x_px), round(bead.y_px)) for bead in found.used] == [(190, 64)]
    assert found.calibration().templates.shape == (26, 41, 41)
    with pytest.raises(InputError, match=r"no particle at 120,10\. The nearest is at 60,60"):
        surveyed(planes, 4, at=(120, 10))


def test_depths_follow_the_stage_and_the_refractive_index():
    picked = np.array([50, 47, 45, 40, 36, 33, 30, 26, 23, 20, 18, 14, 11, 8, 6, 3, 0])
    calibration = survey(beads.scan()[picked], 2.0 * picked + 700, refractive_index=1.33).calibration()
    np.testing.assert_allclose(calibration.z_um, 2.66 * picked[::-1])
    (found,) = Locator(calibration, (128, 128)).locate(synthetic.frame([(60, 60, 33)], (128, 128)))
    assert found["z_um"] == pytest.approx(33 * 1.33, abs=0.5)


@cache
def curved():
    return surveyed(synthetic.scan(SHAPE, 12, **CURVED)[0], 4).calibration()


def depth_errors(calibration, crop=np.s_[:, :], **options):
    places = np.array([(x, y, 35) for x in (70, 205, 345, 490) for y in (70, 200, 350)], float)
    frame = synthetic.frame(places, SHAPE, **CURVED)[crop]
    return Locator(calibration, frame.shape, "fit", **options).locate(frame)["z_um"] - 35


def test_field_curvature_is_corrected():
    assert abs(depth_errors(curved())).max() < 0.5
    assert abs(depth_errors(curved(), threads=2)).max() < 0.5
    assert abs(depth_errors(curved().at_centre())).max() > 3
    assert curved().templates.shape[0] == 26


def test_a_region_of_the_sensor_needs_its_origin(caplog):
    region = np.s_[280:, 280:]
    assert abs(depth_errors(curved(), region, origin_px=(280, 280))).max() < 0.5
    assert not caplog.records
    with caplog.at_level(logging.WARNING):
        assert abs(depth_errors(curved(), region)).max() > 3
    assert "origin_px" in caplog.text


def test_drift_over_depth_is_corrected():
    def seen(places, z):
        return places + (places - (280, 210)) * (z - 50) * 2e-4 + (0.03 * (z - 50), 0)

    grid = np.array([(x, y) for x in (70, 210, 350, 490) for y in (70, 210, 350)], float)
    locator = Locator(surveyed(scan_of(lambda z: seen(grid, z), SHAPE), 4).calibration(), SHAPE, "fit")
    place = np.array([470.0, 120.0])
    found = [locator.locate(synthetic.frame([(*seen(place, z), z)], SHAPE))[0] for z in (5, 50, 95)]
    assert np.ptp([each["x_px"] for each in found]) < 0.2
    assert np.ptp([each["y_px"] for each in found]) < 0.2
    assert found[1]["x_px"] == pytest.approx(470, abs=0.5)


def test_templates_follow_a_shape_that_changes_over_the_field():
    def shaded(places, z):
        renderer = Renderer(synthetic.scenario(SHAPE, sensor={"read_noise_counts": 0}))
        columns = np.arange(SHAPE[1])
        return 500 + sum(
            (renderer.render([(x, y, z)]) - 500.0)
            * (1 + np.clip((columns - x) * (x - 280) / 9000, -0.9, 0.9))
            for x, y in places
        )

    grid = [(x, y) for x in (70, 210, 350, 490) for y in (100, 320)]
    calibration = surveyed([shaded(grid, z) for z in range(0, 101, 8)], 8).calibration()
    frame = shaded([(450, 200)], 8)
    varying, fixed = (
        Locator(each, SHAPE, "fit").locate(frame)
        for each in (calibration, replace(calibration, modes=calibration.modes[:, :1]))
    )
    assert 1 - varying["cm"].max() < (1 - fixed["cm"].max()) / 3


def test_a_scan_under_changing_uneven_light():
    light = {"light": {"kind": "disturbed"}}
    planes = scan_of(lambda z: [(90, 80), (250, 200), (100, 240), (300, 70)], (320, 380), **light)
    calibration = surveyed(planes, 4).calibration()
    frame = synthetic.frame([(70, 70, 10), (170, 70, 50), (70, 170, 90)], **light)
    found = np.sort(Locator(calibration, frame.shape, "fit").locate(frame)["z_um"])
    np.testing.assert_allclose(found, [10, 50, 90], atol=2)


def test_warnings():
    assert surveyed(beads.scan()).warnings == []
    assert "saturated" in surveyed(np.minimum(beads.scan(), 1500)).warnings[0]
    assert "uneven" in surveyed(beads.scan() + 300 * np.sin(np.arange(81) / 15)).warnings[0]
    assert "too few planes" in surveyed(beads.scan()[::6]).warnings[0]
    assert "Templates of 31 px cut off" in surveyed(beads.scan(), size=31).warnings[0]
    assert "edge of the frame" in surveyed(beads.scan()[:, :, 27:]).warnings[0]


def test_planes_without_signal_are_named_and_left_out():
    planes = beads.scan().astype(float)
    for plane in (0, 1, 20):
        planes[plane] = np.random.default_rng(plane).normal(500, 5, planes[0].shape)
    planes[50] = 0
    found = surveyed(planes, 0.02)
    assert found.warnings[0].startswith(
        "Planes 0 to 1 (0 to 0.02 µm), 20 (0.4 µm), 50 (1 µm) show no particle"
    )
    calibration = found.calibration()
    np.testing.assert_allclose(calibration.z_um, 0.02 * np.delete(np.arange(51), [0, 1, 20, 50]))
    frame = synthetic.frame([(60, 60, 10), (190, 60, 40)], (128, 256))
    np.testing.assert_allclose(
        np.sort(Locator(calibration, frame.shape).locate(frame)["z_um"]), [0.1, 0.4], atol=0.01
    )


def test_misfit_tells_how_much_particles_differ():
    def misfit(widths):
        planes = np.array(scan_of(lambda z: [(50, 50)], (100, 100)), float)
        row = np.concatenate([ndimage.gaussian_filter(planes, (0, 0, width)) for width in widths], axis=2)
        return np.median(
            surveyed(row + np.random.default_rng(0).normal(0, 20, row.shape), 4).calibration().misfit
        )

    assert misfit([1, 1, 1, 1]) < 0.002 < misfit([0.5, 3, 0.5, 3]) < 0.05


def test_the_work_keeps_to_one_thread():
    threads = set()
    with threadpool_limits(2):
        surveyed(
            beads.scan()[::5],
            progress=lambda _: threads.update(it["num_threads"] for it in threadpool_info()),
        )
    assert threads == {1}


@pytest.mark.parametrize(
    ("planes", "cause"),
    [
        (np.random.default_rng(0).normal(500, 5, (20, 90, 90)), "no particle"),
        (np.full((20, 90, 90), 7), "no particle"),
        (np.zeros((2, 90, 90)), "2 planes"),
        ([np.zeros((90, 90)), np.zeros((90, 80)), np.zeros((90, 90))], "one size"),
        (np.full((5, 90, 90), np.nan), "NaN"),
    ],
)
def test_unusable_scans_are_refused(planes, cause):
    with pytest.raises(InputError, match=cause):
        surveyed(planes)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 9), st.integers(5, 40), st.integers(5, 40), st.integers(0, 4), st.integers(0, 1 << 30))
def test_any_scan_gives_a_sound_calibration_or_a_reason(planes, height, width, spots, seed):
    random, (y, x) = np.random.default_rng(seed), np.mgrid[:height, :width]
    scan = random.normal(100, random.choice([0, 1, 30]), (planes, height, width))
    for across, down in random.uniform(0, (width, height), (spots, 2)):
        widths = np.linspace(*random.uniform(0.5, 8, 2), planes)[:, None, None]
        scan += random.uniform(-900, 900) * np.exp(-((x - across) ** 2 + (y - down) ** 2) / widths**2)
    scan[random.integers(planes)] *= random.choice([0, 1, 1])
    with suppress(InputError):
        surveyed(scan).calibration()._check()


def test_a_film_of_a_still_particle_is_no_scan():
    with pytest.raises(InputError, match="does not change with the focus"):
        surveyed([synthetic.frame([(50, 50, 40)], (100, 100), seed=seed) for seed in range(10)])


def test_positions_must_match_the_planes():
    with pytest.raises(InputError, match="51 planes but 3 z positions"):
        survey(beads.scan(), [0, 1, 2])
    with pytest.raises(InputError, match="all different"):
        survey(beads.scan(), np.zeros(51))
