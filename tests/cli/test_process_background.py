"""`process` on a dirty channel, and what it says about frames that are wrong."""

import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from rtgdpt.batch.background import open_backgrounds
from rtgdpt.batch.clock import Clock
from rtgdpt.io.stack import open_stack
from rtgdpt.simulation.renderer import Renderer
from sim.benchmarks.background import dirt_scores
from tests.support import beads, dirty, synthetic
from tests.support.command import refuse, succeed
from tests.support.service import write_config

WORDS = "process", "model.npz", "frames.tif", "--mode", "fast", "-o", "out.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    dirty.write(tmp_path)
    monkeypatch.chdir(tmp_path)


def right_frames():
    return [
        frame
        for frame, rows in pd.read_csv("out.csv").groupby("frame")
        if dirty.are_the_flowing(rows["x_px"], rows["y_px"], rows["z_um"], frame % dirty.FRAMES)
    ]


def test_without_a_background_a_warning_names_the_flag_and_with_it_the_table_is_right():
    assert "warning: Still objects" in (said := succeed(*WORDS).err)
    assert "--background learn" in said
    assert right_frames() == []
    assert "warning" not in succeed(*WORDS, "--background", "learn").err
    assert right_frames() == list(range(dirty.FRAMES))


def test_a_file_may_be_an_image_or_a_stack_with_particles():
    synthetic.save_stack("one.tif", np.median(dirty.movie(), axis=0).astype(np.float32))
    for name in ("one.tif", "frames.tif"):
        assert "warning" not in succeed(*WORDS, "--background", name).err
        assert right_frames() == list(range(dirty.FRAMES))


def test_a_file_that_does_not_suit_the_frames_is_named():
    synthetic.save_stack("old.tif", dirty.movie(stuck=False))
    assert "old.tif lacks them" in succeed(*WORDS, "--background", "old.tif").err
    synthetic.save_stack("dim.tif", dirty.movie() // 4)
    assert "same light, exposure" in succeed(*WORDS, "--background", "dim.tif").err
    synthetic.save_stack("small.tif", dirty.movie()[0, :100])
    assert "224 × 100 px, but the frames are 224 × 200" in refuse(*WORDS, "--background", "small.tif")
    assert "takes learn or a file" in refuse(*WORDS, "--background", "lern")
    Image.fromarray(dirty.movie()[0]).save("kept.png")
    assert "kept.png" in refuse(*WORDS, "--background", "kept.png", "--plot-tracks", "kept.png")


def test_too_few_frames_and_nothing_that_moves_are_told():
    synthetic.save_stack("frames.tif", dirty.movie()[:2])
    assert "at least 3 frames" in refuse(*WORDS, "--background", "learn")
    synthetic.save_stack("frames.tif", dirty.movie()[::5])
    assert "from only 8 frames" in succeed(*WORDS, "--background", "learn").err
    renderer = Renderer(synthetic.scenario(dirty.SHAPE))
    synthetic.save_stack("frames.tif", np.array([renderer.render(dirty.flowing(0)) for _ in range(20)]))
    assert "Hardly anything moves" in succeed(*WORDS, "--background", "learn").err
    assert "warning" not in succeed(*WORDS).err


def test_a_long_movie_follows_a_bead_that_sticks_and_goes_alike_on_two_cores():
    laps = [False] * 9 + [True] * 5 + [False] * 2
    synthetic.save_stack("frames.tif", np.concatenate([dirty.movie(stuck) for stuck in laps]))
    succeed(*WORDS, "--background", "learn", "--jobs", 2)
    shared = Path("out.csv").read_bytes()
    succeed(*WORDS, "--background", "learn")
    assert Path("out.csv").read_bytes() == shared
    sticks = 9 * dirty.FRAMES
    wrong = set(range(len(laps) * dirty.FRAMES)) - set(right_frames())
    assert sticks in wrong
    assert wrong <= set(range(sticks, sticks + 150))


@pytest.mark.parametrize("optics", ["astigmatic", "round"])
def test_the_reference_dirt(reference_data, tmp_path, optics):
    fast, fit = dirt_scores(tmp_path, optics, seed=0).values()
    assert fast.valid >= 0.95
    assert fast.false <= 0.03
    assert fast.sigma_z_um <= 0.8
    assert fit.valid >= 0.98
    assert fit.false <= 0.015
    assert fit.sigma_z_um <= 0.5


def test_binned_frames_are_told_by_process_and_check():
    binned = synthetic.run(10, (400, 400), 12)[0].reshape(10, 200, 2, 200, 2).mean(axis=(2, 4))
    synthetic.save_stack("frames.tif", binned.astype(np.uint16))
    assert "the frames do not match the calibration" in succeed(*WORDS).err
    files = SimpleNamespace(model="model.npz", frames="frames.tif")
    told = succeed("check", write_config(Path(), files)).out
    assert "the frames do not match the calibration" in told
    assert told.splitlines()[-1].startswith("warning:")


def test_memory_does_not_grow_with_the_movie():
    synthetic.save_stack("frames.tif", np.concatenate([dirty.movie()] * 12))
    with open_stack("frames.tif") as stack:
        backgrounds = open_backgrounds("learn", stack, beads.calibration(), Clock())
        tracemalloc.start()
        for index in range(len(stack)):
            backgrounds.at(index)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 12 * dirty.movie()[0].nbytes


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (np.zeros_like, "In 24 of the 96 frames, first in frame 36, the frames are black"),
        (lambda frames: np.random.default_rng(0).poisson(100, frames.shape), "the light has collapsed"),
        (lambda frames: frames[[0] * len(frames)], "repeat one image"),
    ],
)
def test_blind_frames_are_told_and_teach_the_background_nothing(spoil, told):
    movie = dirty.movie()
    synthetic.save_stack(
        "frames.tif", np.concatenate([movie, spoil(movie[:24]).astype("u2"), np.roll(movie, -24, 0)])
    )
    assert told in succeed(*WORDS, "--background", "learn").err
    assert set(right_frames()) >= {*range(36), *range(60, 96)}
    assert "repeat" in told or not pd.read_csv("out.csv")["frame"].between(36, 59).any()
