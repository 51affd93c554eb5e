import numpy as np
import pytest

from sim.studies import iterations, microsig, report
from sim.studies.__main__ import STUDIES
from sim.studies.delay import schedule
from sim.studies.drop import Drop
from sim.studies.trigger import Run, run, summary


@pytest.mark.parametrize("name", microsig.STACKS)
def test_our_images_resemble_microsigs(reference_data, name):
    theirs, ours = microsig.pair(reference_data, name)
    cm = microsig.similarity(theirs, ours)
    assert np.median(cm) > 0.975
    assert cm.min() > 0.92
    assert ours.sum(axis=(1, 2)) == pytest.approx(theirs.sum(axis=(1, 2)), rel=0.03)


def test_a_study_writes_its_figure_and_table(tmp_path):
    picture = report.publish("iterations", iterations.study(quick=True), tmp_path)
    assert picture.read_bytes().startswith(b"\x89PNG")
    rows = [line.split(" | ") for line in picture.with_suffix(".md").read_text("utf-8").splitlines()[2:]]
    once, twice, _, fit = (int(row[3].rstrip("%")) for row in rows[-4:])
    assert once < twice < fit


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_replaces_its_own_part_of_the_docs(name):
    page = (report.ROOT / "docs" / "studies.md").read_text(encoding="utf-8")
    changed = report.replace_part(page, name, r"new \1")
    assert changed.count(r"new \1") == 1
    assert changed.count("<!--") == page.count("<!--")
    assert f"images/study-{name}.png" in changed


def test_the_trigger_fires_near_the_true_time_in_one_seed():
    result = run("disturbed", "fit", seed=0)
    assert result.true_at_firing >= 0.85
    assert abs(result.delay_frames) <= 10


def test_the_summary_shows_each_way_of_failing():
    good = Run(0, True, 0.91, -1)
    assert summary([good, good, Run(1, False, None, None)]) == ("2 of 2", "0", "0.91", "1")
    assert summary([good, Run(1, True, None, None)]) == ("1 of 2 (see seed 1)", "0", "0.91", "inf")
    assert summary([good, Run(1, True, 0.84, 3)]) == ("2 of 2", "1 (see seed 1)", "0.84", "2")


def test_a_slow_worker_takes_the_newest_frame():
    assert [index for index, _ in schedule(0.001, 4)] == [0, 1, 2, 3]
    assert np.array(list(schedule(0.1, 8))) == pytest.approx(np.array([(0, 0), (2, 0.1), (5, 0.2), (7, 0.3)]))


def test_the_drop_is_incompressible_and_keeps_its_particles():
    drop, point = Drop(radius_um=1000), np.array([[300.0], [-400], [60]])
    gradient = (drop.velocity(point + 0.01 * np.eye(3)) - drop.velocity(point - 0.01 * np.eye(3))) / 0.02
    assert abs(np.trace(gradient)) < 1e-6 * np.abs(np.diag(gradient)).max()
    x, y, z = drop.paths(50, np.array([0.0, 500]), np.random.default_rng(0))[-1].T
    assert np.all((z > 0) & (z < 130 * (1 - (x * x + y * y) / 1e6) + 0.01))
