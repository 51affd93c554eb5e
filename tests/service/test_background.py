"""The still background in the real service."""

import shutil
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from rtgdpt.service.frames.ring import Ring, RingFrame, RingWriter
from rtgdpt.service.frames.still import StillBackground
from rtgdpt.service.processes.records import UseBackground
from rtgdpt.tracking.background import Learner
from rtgdpt.tracking.calibrate import from_templates
from tests.service.test_recording import RECORD, lines, pick, recording, repeat, start_recording
from tests.support import beads, dirty, synthetic
from tests.support.command import invoke, refuse, succeed
from tests.support.service import Service, write_config

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs process groups")

FPS = 36


@pytest.fixture
def configure(tmp_path):
    dirty.write(tmp_path)
    files = SimpleNamespace(model="model.npz", frames="frames.tif")
    return lambda camera=(), **tables: write_config(
        tmp_path, files, camera={"fps": FPS, **dict(camera)}, **tables
    )


def is_right(message):
    return dirty.are_the_flowing(
        message["x_px"], message["y_px"], message["z_um"], message["frame"] % dirty.FRAMES
    )


@pytest.mark.parametrize("fps", [1, 2, 5, 25, 300])
def test_it_is_ready_within_two_seconds_at_any_frame_rate(fps):
    frames = dirty.movie()
    with Ring(dirty.SHAPE, frames.dtype, 2) as ring, RingWriter(ring.name) as shelf:
        still = StillBackground(
            Learner(beads.calibration(), dirty.SHAPE, frames.dtype), SimpleNamespace(), shelf
        )
        still.obey(UseBackground("learn", 0))
        index = 0
        while still.state == "learning":
            still.watch(
                RingFrame(index, index, 0, round(index / fps * 1e9), frames[index % len(frames)]), False
            )
            still.step()
            index += 1
    assert 1.4 < index / fps <= 2


def test_no_trigger_fires_before_it_is_ready_and_it_outlives_a_worker(configure):
    with Service(configure(tracking={"background": "learn"})) as service:
        service.until(lambda: service.pass_frames(1)["background"] == "following")
        service.pass_frames(5)
        psutil.Process(service.status["worker_pid"]).kill()
        service.until(lambda: service.status["worker_restarts"] and service.status["state"] == "running")
        service.pass_frames(5)
        service.stop()
    frames = service.heard("particles")
    ready = [each["background"] for each in frames].index("following")
    assert ready > 0
    assert not any(each["x_px"] for each in frames[:ready])
    assert all(each["triggers"]["seen"] == {"value": None, "active": False} for each in frames[:ready])
    assert all(each["triggers"]["seen"] == {"value": 2, "active": True} for each in frames[ready:])
    assert all(is_right(each) and each["health"] == "ok" for each in frames[ready:])
    assert "warning" not in service.log


def test_the_operator_heeds_the_warning_and_a_replay_repeats_it_all(configure, tmp_path):
    with Service(configure(record=RECORD | {"buffer_mb": 1})) as service:

        def ctl(action):
            return "ctl", "background", action, "-e", service.endpoint, "--timeout", 60

        service.until(lambda: "warning: still objects" in service.log)
        assert 'background = "learn"' in service.pass_frames(1)["health"]
        assert "learn one first" in refuse(*ctl("hold"))
        folder, recorder = start_recording(service)
        assert succeed(*ctl("learn")).out == "background following\n"
        assert is_right(last := service.pass_frames(3))
        assert last["health"] == "ok"
        recorder.suspend()  # The disk loses a background, and frames that were measured on it.
        service.pass_frames(30)
        recorder.resume()
        service.pass_frames(20)
        assert succeed(*ctl("hold")).out == "background held\n"
        psutil.Process(service.status["worker_pid"]).kill()
        service.until(lambda: service.status["worker_restarts"])
        assert is_right(last := service.pass_frames(5))
        assert last["background"] == "held"
        assert succeed(*ctl("clear")).out == "background off\n"
        assert not is_right(service.pass_frames(3))
        service.ask("record", on=False)
        assert recording(service, "off")["frames_missed"]
        service.stop()

    logged = {each["frame"] for each in lines(folder / "frames.jsonl")}
    live = [each for each in service.heard("particles") if each["frame"] in logged]
    assert {each["background"] for each in live} >= {"off", "learning", "following", "held"}
    again = repeat(shutil.move(folder, tmp_path / "moved")).heard("particles")
    keys = "frame", "background", "triggers", "x_px", "z_um", "beyond"
    assert pick(again, *keys) == pick(live, *keys)


def test_a_held_background_keeps_a_trapped_particle_that_a_learning_one_takes_in(configure, tmp_path):
    synthetic.save_stack(tmp_path / "before.tif", dirty.movie(stuck=False))
    config = configure({"paced": False}, tracking={"background": "before.tif"})
    with Service(config) as service:
        service.until(lambda: service.pass_frames(1)["frame"] > 8 * FPS)
        held = service.heard("particles")
        assert service.ask("background", action="learn")["background"] == "following"
        service.until(lambda: is_right(service.pass_frames(1)))
        service.stop()
    assert {(each["background"], len(each["x_px"])) for each in held} == {("held", 3)}
    assert "the held background lacks" in held[-1]["health"]


def test_a_black_frame_holds_no_particle_and_leaves_the_background_as_it_was(configure, tmp_path):
    laps = np.concatenate([dirty.movie()] * 5)
    laps[2 * FPS : 4 * FPS] = 0
    synthetic.save_stack(tmp_path / "frames.tif", laps)
    with Service(configure({"paced": False, "loop": False}, tracking={"background": "learn"})) as service:
        assert service.wait() == 0
    frames = service.heard("particles")
    assert {(each["blind"], len(each["cm"]), each["beyond_count"]) for each in frames[2 * FPS : 4 * FPS]} == {
        (True, 0, 0)
    }
    assert all(map(is_right, frames[4 * FPS :]))


def test_particles_beyond_a_short_scan_are_counted_and_replayed(configure, tmp_path):
    """The particle at 60 µm lies beyond it, so only half are in the region."""
    planes = beads.scan()[:24]
    from_templates(planes, 2.0 * np.arange(len(planes)), pixel_size_um=0.65).save(tmp_path / "model.npz")
    trigger = {
        "name": "t",
        "metric": "fraction",
        "region": {"z_um": [30, 46]},
        "at_least": 0.9,
        "min_particles": 1,
    }
    tables = {"tracking": {"background": "frames.tif"}, "record": RECORD | {"at_start": True}, "link": {}}
    with Service(configure({"paced": False, "loop": False}, trigger=[trigger], **tables)) as service:
        assert service.wait() == 0
    frames = service.heard("particles")
    assert {(len(each["z_um"]), each["beyond_count"], each["triggers"]["t"]["value"]) for each in frames} == {
        (1, 1, 0.5)
    }
    assert frames[0]["beyond"]["y_um"] == pytest.approx([155 * 0.65], abs=1)
    again = repeat(next((tmp_path / "recordings").iterdir())).heard("particles")
    assert pick(again, "triggers", "beyond") == pick(frames, "triggers", "beyond")
    words = "process", tmp_path / "model.npz", tmp_path / "frames.tif", "--background", "learn"
    assert "36 more (1.0 a frame) lay beyond" in succeed(*words, "-o", tmp_path / "out.csv").out


def test_check_tries_the_frames(configure, tmp_path):
    told = succeed("check", configure()).out
    assert 'set background = "learn"' in told
    assert "ready" not in told.splitlines()[-1]
    told = succeed("check", configure(tracking={"background": "learn"})).out
    assert "2.0 particles a frame fit the calibration" in told
    assert told.endswith("is ready to run.\n")
    short = configure({"loop": False}, tracking={"background": "learn"})
    assert "ended before the background was learnt" in succeed("check", short).out
    assert "tracking.background takes" in refuse("check", configure(tracking={"background": "absent.tif"}))
    assert '"learn", "off" or' in refuse("check", configure(tracking={"background": True}))
    synthetic.save_stack(tmp_path / "frames.tif", np.zeros_like(dirty.movie()))
    assert "the frames are black" in invoke("check", configure(tracking={"background": "learn"})).out
