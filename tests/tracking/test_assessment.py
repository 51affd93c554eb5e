from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtgdpt.tracking.assessment import Assessment, Band, ambiguities, assess, folds
from rtgdpt.tracking.calibrate import from_templates, survey
from rtgdpt.tracking.locator import Locator
from rtgdpt.tracking.scoring import score
from rtgdpt.tracking.settings import LocatorSettings
from tests.support import beads, synthetic

FIT = [LocatorSettings(mode="fit")]


def assess_scan(planes, stage_um):
    return assess(survey(planes, stage_um), planes.__getitem__, FIT)[0]


@given(st.integers(1, 12), st.integers(7, 30))
def test_every_particle_meets_every_inner_plane_once_and_never_itself(count, planes):
    trials = Counter(
        (bead, plane) for fold in folds(count, planes) for bead in fold.beads for plane in fold.planes
    )
    assert trials == Counter((bead, plane) for bead in range(count) for plane in range(1, planes - 1))
    for fold in folds(count, planes):
        assert fold.without_beads == (fold.beads if count > 1 else [])
        assert len(fold.without_beads) < count


def test_a_plane_is_not_scored_against_itself():
    planes = beads.scan().copy()
    planes[20] = planes[23]  # only a calibration that holds this plane would put it at 40 µm
    result = assess_scan(planes, 2.0 * np.arange(51))
    assert result.measured_z_um[result.true_z_um == 40] == pytest.approx([46], abs=1)


def test_a_descending_scan_is_assessed_alike():
    up, down = (assess_scan(beads.scan()[::step], 2.0 * np.arange(51)[::step]) for step in (1, -1))
    np.testing.assert_allclose(down.measured_z_um, up.measured_z_um)


def test_the_estimate_foretells_the_error_on_new_particles():
    tables = {"sensor": {"read_noise_counts": 60}}
    planes, _ = synthetic.scan((270, 270), beads=4, **tables)
    found = survey(planes, 2.0 * np.arange(51))
    (expected,) = assess(found, planes.__getitem__, FIT)
    assert expected.overall().trials == 4 * 49

    random = np.random.default_rng(0)
    renderer = synthetic.Renderer(synthetic.scenario((270, 270), seed=7, **tables))
    locator = Locator(found.calibration(), (270, 270), "fit")
    sigmas = []
    for _ in range(30):
        xy = np.array([(70, 70), (200, 70), (70, 200), (200, 200)]) + random.uniform(-9, 9, (4, 2))
        true = np.column_stack([xy, random.uniform(2, 98, 4)])
        particles = locator.locate(renderer.render(true))
        measured = {"frame": np.zeros(len(particles))} | {
            name: particles[name] for name in particles.dtype.names
        }
        truth = dict(zip(("x_px", "y_px", "z_um", "frame"), (*true.T, np.zeros(4)), strict=True))
        sigmas.append(score(measured, truth, 100).sigma_z_um)
    assert 0.5 < expected.overall().sigma_z_um / np.sqrt(np.mean(np.square(sigmas))) < 2


def test_bands_and_warnings():
    true = np.arange(1.0, 21)
    measured = true + 0.5
    measured[4:8] = [np.nan, 19, np.nan, 8.5]
    result = Assessment("fast", 21, true, measured, np.eye(20)[19], 1.0)
    assert result.overall() == pytest.approx(Band(1, 20, 20, 17 / 20, 0.5, 2 / 19))
    assert [band.valid for band in result.by_depth()[1:5]] == [1, 0, 0.5, 1]
    assert result.warnings() == [
        "From 5 to 8 µm, mode fast missed or misplaced 75% of the scan's own particles and gave 50% false "
        "results.",
        "From 19 to 20 µm, mode fast gave 33% false results.",
    ]


def test_ambiguous_depths():
    def found(indices):
        return ambiguities(from_templates(beads.scan()[indices], 2.0 * np.arange(len(indices))))

    assert found(list(range(51))) == []
    (mirror,) = found([*range(30), *range(30, -1, -1)])
    assert (mirror.z_um[0], mirror.like_z_um[1]) == (0, 120)
    assert "look alike" in str(mirror)
    (stalled,) = found([*range(20), *[20] * 15, *range(21, 51)])
    assert stalled.z_um[0] == pytest.approx(40, abs=8)
    assert stalled.like_z_um[1] == pytest.approx(68, abs=8)
    assert "hardly changes" in str(stalled)
