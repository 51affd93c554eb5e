import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from rtgdpt.simulation import physics
from rtgdpt.simulation.settings import ChannelSettings, Scenario


def test_the_defaults_give_the_papers_speeds():
    assert physics.mean_speed_um_s(ChannelSettings(), 3) == pytest.approx(41.7, abs=0.05)
    assert physics.acoustic_speed_um_s(Scenario()) == pytest.approx(8, abs=0.002)


def test_acoustic_speed_grows_with_the_square_of_the_diameter():
    assert physics.acoustic_speed_um_s(Scenario(particles={"diameter_um": 10})) == pytest.approx(32, abs=0.01)


@pytest.mark.parametrize(("wall_gap_um", "expected_s"), [(0, 4.76), (2.5, 4.00)])
def test_ninety_percent_reach_the_central_third_at_the_exact_time(wall_gap_um, expected_s):
    start = np.linspace(wall_gap_um, 100 - wall_gap_um, 20_001)
    before, after = (
        np.mean(np.abs(physics.focus(start, 100, 8 * t_s) - 50) <= 100 / 6)
        for t_s in (expected_s - 0.01, expected_s + 0.01)
    )
    assert before < 0.9 < after


@given(st.floats(1, 99), st.floats(-30, 30))
def test_focusing_solves_the_papers_equation(start_um, travel_um):
    def speed(_, z):
        return travel_um * np.sin(2 * np.pi * ((z - 50) / 100 + 0.5))

    expected = solve_ivp(speed, (0, 1), [start_um], rtol=1e-9, atol=1e-9).y[0, -1]
    assert physics.focus(np.array(start_um), 100, travel_um) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("width_um", "height_um", "peak"),
    [(100, 100, 2.096), (200, 100, 1.992), (100, 200, 1.992), (1e5, 50, 1.5)],
)
def test_the_flow_has_the_known_peak_a_mean_of_one_and_no_slip(width_um, height_um, peak):
    channel = ChannelSettings(width_um=width_um, height_um=height_um)
    cells = (np.arange(101) + 0.5) / 101
    profile = physics.poiseuille(channel, *np.meshgrid(cells * width_um, cells * height_um))
    assert profile[50, 50] == pytest.approx(peak, abs=0.002)
    assert profile.mean() == pytest.approx(1, abs=0.001)
    y, z = np.array([[0, 1, 0.3, 0.5], [0.5, 0.2, 0, 1]]) * [[width_um], [height_um]]
    assert physics.poiseuille(channel, y, z) == pytest.approx(0, abs=1e-9)


def test_the_flow_has_one_laplacian_everywhere():
    def laplacian(y, z):
        u = physics.poiseuille(
            ChannelSettings(), y + 5 * np.array([0, 1, -1, 0, 0]), z + 5 * np.array([0, 0, 0, 1, -1])
        )
        return u[1:].sum() - 4 * u[0]

    assert laplacian(30, 25) == pytest.approx(laplacian(100, 50), rel=0.01)


def test_a_micron_bead_diffuses_at_half_a_square_micron_a_second():
    assert math.isclose(
        physics.diffusivity_um2_s(Scenario(particles={"diameter_um": 1})), 0.4907, rel_tol=1e-3
    )
