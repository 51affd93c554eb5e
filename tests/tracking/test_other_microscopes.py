"""Calibrating, with defaults, from scans unlike those of the paper."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from rtgdpt.tracking.calibrate import survey
from sim.benchmarks.microscopes import MICROSCOPES
from sim.benchmarks.scans import on_reference, on_simulated

ASTIGMATIC = replace(MICROSCOPES["faint bead"], photons=100_000, defocus=(-7, 7), planes=15)


def surveyed(planes, **options):
    return survey(planes, np.arange(len(planes)), **options)


def scan_of(microscope, beads, side):
    """From rows of x, y and brightness."""
    random = np.random.default_rng(0)
    return np.array(
        [
            microscope.expose(np.array([(x, y, depth, gain) for x, y, gain in beads], float), side, random)
            for depth in np.linspace(0, 1, microscope.planes)
        ]
    )


def places(found):
    return sorted((bead.x_px, bead.y_px) for bead in found.used)


@pytest.mark.parametrize(
    "name", ["tweezers", "double helix, 12 beads", "tetrapod", "faint crowd", "15 px crop"]
)
def test_other_particles_are_measured(name):
    result = on_simulated(MICROSCOPES[name], "fit", frames=8).score
    assert result.valid >= 0.95
    assert result.false <= 0.05
    assert result.sigma_xy_px < 0.5


@pytest.mark.parametrize(("name", "valid", "false"), [("brightfield", 0.98, 0.02), ("lightsheet", 0.45, 0)])
def test_reference_scans(reference_data, name, valid, false):
    result = on_reference(name, "fit").score
    assert result.valid >= valid
    assert result.false <= false


def test_a_dark_bead_with_an_uneven_ring_is_one_particle(reference_data):
    planes = tifffile.imread(reference_data / "scans" / "brightfield" / "scan.tif")[::3]
    found, named = surveyed(planes), surveyed(planes, at=(48, 66))
    assert (len(found.beads), found.polarity) == (1, -1)
    assert places(named) == places(found)


@pytest.mark.parametrize("turn", [0.25, 0.8])
def test_two_lobes_that_never_touch_are_one_particle(turn):
    y, x = np.mgrid[:64, :64] - 32.0
    planes = [
        sum(
            gain * np.exp(-((x - side * np.cos(angle)) ** 2 + (y - side * np.sin(angle)) ** 2) / 9)
            for side, gain in ((9, 60), (-9, 45))
        )
        for angle in np.linspace(-turn, turn, 17)
    ]
    found = surveyed(np.random.default_rng(0).poisson(100 + np.array(planes)))
    assert len(found.beads) == 1
    np.testing.assert_allclose(places(found), [(32, 32)], atol=0.5)


def test_two_particles_that_always_touch_are_told_apart():
    pair = surveyed(scan_of(ASTIGMATIC, [(42, 48, 1), (54, 50, 0.9)], 96))
    np.testing.assert_allclose(places(pair), [(42, 48), (54, 50)], atol=0.3)
    alone = surveyed(scan_of(ASTIGMATIC, [(48, 48, 1)], 96), size=2 * pair.half_px + 1)
    for one, other in zip(pair.calibration().templates, alone.calibration().templates, strict=True):
        assert np.corrcoef(one.ravel(), other.ravel())[0, 1] > 0.97


def test_a_bright_clump_is_not_taken_for_the_particle():
    beads = [(40, 40, 1), (60, 130, 1.1), (120, 50, 1)]
    found = surveyed(scan_of(ASTIGMATIC, [*beads, (130, 130, 10), (135, 134, 10)], 180))
    np.testing.assert_allclose(places(found), np.array(beads)[:, :2], atol=0.3)


def test_a_still_bead_at_the_edge_stays_still_and_is_completed():
    found = surveyed(scan_of(replace(MICROSCOPES["tweezers"], planes=15), [(14, 48, 1)], 96))
    assert np.ptp(found.isolated.xy_px[0], axis=0).max() < 1
    widest = found.calibration().templates[-1]
    assert np.corrcoef(widest.ravel(), widest.T.ravel())[0, 1] > 0.95


@pytest.mark.parametrize(
    "camera",
    [
        lambda planes: (planes - 100.0) * 1e-7,
        lambda planes: planes * 1e6,
        lambda planes: ndimage.gaussian_filter(planes * 1.0, (0, 1, 1)),
    ],
    ids=["tiny", "huge", "smoothed"],
)
def test_the_size_does_not_depend_on_the_camera(camera):
    planes = scan_of(ASTIGMATIC, [(60, 60, 0.3)], 128)
    assert surveyed(camera(planes)).half_px == pytest.approx(surveyed(planes).half_px, rel=0.25)
