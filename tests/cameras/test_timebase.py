"""Frames at 200 fps that arrive with 2 ms of jitter, from cameras with every kind of clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtgdpt.cameras.timebase import Timebase

COUNT = 3000
INDEX = np.arange(COUNT)
TRUE_NS = 7 * 10**12 + 5_000_000 * INDEX
JITTERS = {
    "even": lambda rng: rng.uniform(0, 2e6, COUNT),
    "normal": lambda rng: np.abs(rng.normal(0, 2e6, COUNT)),
}


def follow(stamps, tick_ns=1.0, late_ns=None, true_ns=TRUE_NS, index=INDEX):
    """Each step's relative error, the times less the arrivals, and the warnings."""
    late_ns = JITTERS["even"](np.random.default_rng(0))[: len(true_ns)] if late_ns is None else late_ns
    arrivals = np.maximum.accumulate(true_ns + 3_000_000 + late_ns.astype(int))
    warnings = []
    timebase = Timebase(tick_ns, warnings.append)
    frames = zip(index.tolist(), arrivals.tolist(), np.asarray(stamps).tolist(), strict=True)
    times = np.array([timebase.time_ns(number, arrival, stamp or None) for number, arrival, stamp in frames])
    assert (np.diff(times) > 0).all()
    return np.abs(np.diff(times) / np.diff(true_ns) - 1), times - arrivals, warnings


@pytest.mark.parametrize("jitter", JITTERS)
@pytest.mark.parametrize(
    ("stamps", "tick_ns"),
    [
        (TRUE_NS + 17 * 10**17, 1),
        (TRUE_NS // 8 % 2**26, 8),
        (TRUE_NS // 1000 % 2**16, 1000),
        (TRUE_NS - TRUE_NS[INDEX // 500 * 500], 1),
        (TRUE_NS + 37 * 10**9 * (INDEX > 700), 1),
        (TRUE_NS - 10**9 * (INDEX > 700), 1),
        (TRUE_NS * (INDEX % 100 != 50), 1),
        (TRUE_NS + (TRUE_NS - TRUE_NS[0]) // 5000, 1),
    ],
    ids=["sound", "wraps", "wraps often", "restarts", "leaps on", "leaps back", "some zero", "drifts"],
)
def test_every_step_is_within_a_percent(stamps, tick_ns, jitter):
    errors, offsets_ns, warnings = follow(stamps, tick_ns, JITTERS[jitter](np.random.default_rng(1)))
    assert errors[2:].max() < 0.01
    assert np.abs(offsets_ns).max() < 15e6
    assert warnings == []


@pytest.mark.parametrize(("tick_ns", "warned"), [(None, False), (1, True), (10, True), (8000, True)])
def test_a_rate_that_is_unknown_or_wrong_is_measured(tick_ns, warned):
    errors, offsets_ns, warnings = follow(TRUE_NS // 8, tick_ns)
    assert errors[100:].max() < 0.01
    assert np.abs(offsets_ns).max() < 50e6
    assert ["the measured rate is used" in text for text in warnings] == [True] * warned


@pytest.mark.parametrize(
    "stamps",
    [
        0 * INDEX,
        0 * INDEX + 5,
        TRUE_NS // 15_625_000 * 15_625_000,
        np.random.default_rng(0).integers(1, 2**60, COUNT),
    ],
    ids=["zero", "stuck", "coarse", "noise"],
)
def test_a_useless_clock_gives_way_to_the_hosts(stamps):
    _, offsets_ns, (warning,) = follow(stamps)
    assert np.ptp(offsets_ns[20:]) == 0
    assert abs(offsets_ns[-1]) < 20e6
    assert "absent or unsound" in warning


def test_a_host_that_stalls_or_a_link_that_slows_changes_no_step():
    late_ns = JITTERS["even"](np.random.default_rng(0)) + 6e7 * (INDEX // 400 % 2) + 2e8 * (INDEX == 2500)
    assert follow(TRUE_NS, late_ns=late_ns)[0].max() < 0.01


def test_uneven_pulses_and_lost_frames_keep_their_own_times():
    rng = np.random.default_rng(2)
    true_ns = rng.integers(3_000_000, 2_000_000_000, COUNT).cumsum()
    assert follow(true_ns, true_ns=true_ns, index=rng.integers(1, 4, COUNT).cumsum())[0].max() < 0.01


def test_an_outage_shows_even_if_the_cameras_clock_stood_still():
    errors, _, _ = follow(TRUE_NS, true_ns=TRUE_NS + 3 * 10**9 * (INDEX > 1000))
    assert errors.max() < 0.01


@given(st.lists(st.tuples(st.integers(0, 10**9), st.none() | st.integers(1, 2**64 - 1)), max_size=60))
def test_time_rises_and_stays_near_the_hosts_whatever_the_stamps(frames):
    timebase, arrival_ns, last_ns = Timebase(1.0, print), 0, -1
    for index, (waited_ns, stamp) in enumerate(frames):
        arrival_ns += waited_ns
        t_ns = timebase.time_ns(index, arrival_ns, stamp)
        assert last_ns < t_ns < arrival_ns + 10**9
        last_ns = t_ns
