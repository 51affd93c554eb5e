"""The accuracy targets, on images made outside the project."""

import pytest

from sim.benchmarks import accuracy
from sim.benchmarks.reference import SETS

pytestmark = pytest.mark.usefixtures("reference_data")


@pytest.mark.parametrize(
    "target", [each for each in accuracy.TARGETS if each.valid], ids=lambda each: f"{each.mode}-{each.name}"
)
def test_target(target):
    result = accuracy.scored(target.name, target.mode)
    assert target.met_by(result), result


@pytest.mark.parametrize(("mode", "most"), accuracy.FRACTION_TARGETS.items())
def test_the_focused_fraction(mode, most):
    true = accuracy.focused_fractions(SETS["focusing"].truth())
    measured = accuracy.focused_fractions(
        accuracy.as_table(accuracy.located("focusing", mode, noise_counts=5))
    )
    assert accuracy.fraction_error(measured, true) <= most


def test_links_join_the_same_particle():
    assert accuracy.focusing_links(noise_counts=0).correct >= 0.98
