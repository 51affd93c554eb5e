import json
import math
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtgdpt.tracking.pairing import near_pairs
from rtgdpt.tracking.scoring import LinkScore, Score, match, score, score_links


def table(*rows):
    columns = ("frame", "x_px", "y_px", "z_um", "id")
    return {
        name: np.array([row[index] for row in rows if len(row) > index]) for index, name in enumerate(columns)
    }


def test_a_worked_example():
    truth = table((0, 10, 10, 50), (0, 30, 30, 50), (0, 50, 50, 50), (1, 10, 10, 50))
    measured = table(
        (0, 11, 10, 53), (0, 10, 10, 46), (0, 30, 30, 61), (0, 52, 51, 50), (1, 10, 12, 53), (2, 9, 9, 9)
    )
    assert match(measured, truth, 100).tolist() == [-1, 0, -1, -1, 3, -1]
    sigma_z = math.sqrt((16 + 9) / 2)
    assert score(measured, truth, 100) == Score(2 / 4, 4 / 6, sigma_z, sigma_z / 100, math.sqrt(4 / 2))


def test_only_unpaired_positions_at_the_border_are_forgiven():
    measured = table((0, 1, 1, 0), (0, 4, 20, 0), (0, 80, 35, 0), (0, 80, 34, 0))
    result = score(measured, table((0, 1, 1, 0)), 100, border_px=5, shape=(40, 100))
    assert (result.valid, result.false) == (1, 0.5)


def test_nothing_measured():
    assert score(table(), table((0, 1, 1, 1)), 100) == Score(0, 0, math.inf, math.inf, math.inf)


def test_links_that_swap_break_or_reach_a_ghost():
    truth = table(*((frame, 10 * particle, 0, 0, particle) for frame in range(3) for particle in (1, 2, 3)))
    measured = table(
        *((0, 10, 0, 0, 7), (1, 10, 0, 0, 7), (2, 20, 0, 0, 7)),
        *((0, 30, 0, 0, 8), (2, 30, 0, 0, 8)),
        *((0, 90, 0, 0, 9), (1, 90, 0, 0, 9)),
        (1, 20, 0, 0, 5),
    )
    assert score_links(measured, truth, 100) == LinkScore(links=4, correct=2 / 4, found=2 / 3)


@given(st.integers(0, 9), st.integers(0, 9), st.integers(0, 1000))
def test_near_pairs_are_those_of_a_full_comparison(first, second, seed):
    random = np.random.default_rng(seed)
    a, b = (random.integers(0, 9, (count, 3)).astype(float) for count in (first, second))
    i, j, offset = near_pairs(a, b, 2)
    assert sorted(zip(i, j, strict=True)) == [
        tuple(pair) for pair in np.argwhere(abs(a[:, :1] - b[:, 0]) <= 2)
    ]
    np.testing.assert_array_equal(offset, b[j] - a[i])


def test_the_measure_is_that_of_the_reference_scorer(reference_data, tmp_path):
    truth_path = reference_data / "density" / "n1200.csv"
    truth = pd.read_csv(truth_path)
    measured = pd.concat([truth, truth[::3]])
    measured[["x_px", "y_px", "z_um"]] += np.random.default_rng(0).normal(
        0, [1.5, 1.5, 5], (len(measured), 3)
    )
    measured.to_csv(tmp_path / "m.csv", index=False)
    flags = ["--depth", "86", "--xy-tolerance", "3", "--ignore-border", "50", "--size", "1024"]
    command = [
        sys.executable,
        reference_data.parent / "tools" / "score.py",
        tmp_path / "m.csv",
        truth_path,
        *flags,
    ]
    theirs = json.loads(subprocess.check_output(command))
    ours = asdict(score(measured, truth, 86, xy_tolerance_px=3, border_px=50, shape=(1024, 1024)))
    digits = {"valid": 4, "false": 4, "sigma_z_um": 3, "sigma_z_over_h": 5, "sigma_xy_px": 3}
    assert {name: round(value, digits[name]) for name, value in ours.items()} == pytest.approx(theirs)
