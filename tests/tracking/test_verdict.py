"""How results on a scan are counted, with a locator that reports what each test plants."""

from functools import cache

import numpy as np
import pytest

from rtgdpt.tracking import locator
from rtgdpt.tracking.calibrate import survey
from rtgdpt.tracking.particles import PARTICLE
from rtgdpt.tracking.verdict import judge
from tests.support import synthetic


@cache
def surveyed():
    return survey(synthetic.scan((200, 200), scan={"z_step_um": 5})[0], 0.1 * np.arange(21))


@pytest.fixture
def verdict_on(monkeypatch):
    def verdict(rows):
        class Planted:
            def __init__(self, *_, **__):
                pass

            def locate(self, plane):
                particles = np.zeros(len(rows(plane)), PARTICLE)
                particles["x_px"], particles["y_px"], particles["z_um"] = np.reshape(rows(plane), (-1, 3)).T
                return particles

        monkeypatch.setattr(locator, "Locator", Planted)
        return judge(surveyed(), surveyed().calibration(), lambda plane: plane)

    return verdict


def bead(plane):
    return 99.5, 99.5, 0.1 * plane + 0.01


def test_the_longest_range_that_works_is_named(verdict_on):
    verdict = verdict_on(lambda plane: [bead(plane)] * (plane in (1, 2, *range(6, 11), *range(12, 16))))
    assert verdict.usable[:4] == pytest.approx((0.6, 1.5, 10, 0.9))
    assert "usable from 0.6 to 1.5 µm, with 90% of its particles found" in str(verdict)
    assert verdict.usable.sigma_z_um == pytest.approx(0.01)


@pytest.mark.parametrize(
    "ghosts",
    [lambda plane: [(115, 99, 1), (80, 99, 1)], lambda plane: [(5, 9 * plane, 1), (9 * plane, 195, 1)]],
    ids=["beside it", "anywhere"],
)
def test_more_ghosts_than_particles_fail_it(verdict_on, ghosts):
    verdict = verdict_on(lambda plane: [bead(plane), *ghosts(plane)])
    assert verdict.usable is None
    assert "100% of its particles found, 67% of the results false" in str(verdict)
    assert "passes for particles" in verdict.cause


def test_still_dirt_far_from_the_particle_is_not_held_against_it(verdict_on):
    assert verdict_on(lambda plane: [bead(plane), (10, 10, 1), (190, 10, 1)]).usable.false == 0
