"""Frames and faults through the test producer."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from rtgdpt import InputError
from rtgdpt.cameras.genicam import stream
from rtgdpt.cameras.genicam.pixels import FORMATS
from rtgdpt.cameras.opening import open_camera
from rtgdpt.cameras.protocol import CameraLost, Losses
from rtgdpt.cameras.settings import GenicamSettings
from tests.support.cameras import next_frame

TRIGGERED = {"TriggerMode": "On", "TriggerSource": "Line0"}
FAST = {"AcquisitionFrameRate": 200}


def started(rig, features, **settings):
    camera = open_camera(GenicamSettings(cti=rig.cti, features=features, **settings))
    camera.start()
    return camera


@pytest.fixture
def patient(monkeypatch):
    """Exact counts must not depend on how busy the machine is."""
    monkeypatch.setattr(stream, "STALE_S", 1000)


def pulse_by_pulse(rig, camera, pulses):
    frames = []
    for pulse in range(1, pulses + 1):
        rig.set(pulses=pulse)
        frames.append(camera.read(0.02) or camera.read(0.02))
    return [frame.index for frame in frames if frame]


@pytest.mark.parametrize(
    "layout", [{}, {"padding": 3, "image_offset": 5, "trailer": 64}], ids=["tight", "padded"]
)
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_arrives_unchanged(make_rig, name, layout):
    pictures = np.random.default_rng(1).integers(0, 2 ** FORMATS[name].depth, (3, 6, 13))
    with started(make_rig(pictures, **layout), FAST | {"PixelFormat": name}) as camera:
        frame = next_frame(camera)
        assert np.array_equal(frame.pixels, pictures[frame.index % 3])


def test_one_frame_for_each_trigger_pulse(make_rig, pictures, patient):
    rig = make_rig(pictures)
    with started(rig, TRIGGERED) as camera:
        assert camera.read(0.05) is None
        assert pulse_by_pulse(rig, camera, 3) == [0, 1, 2]
        assert camera.read(0.05) is None


@pytest.mark.parametrize(
    ("faults", "indices", "losses"),
    [
        ({"incomplete_every": 3}, [0, 1, 3, 4, 6], Losses(incomplete=2)),
        ({"short_every": 3}, [0, 1, 3, 4, 6], Losses(incomplete=2)),
        ({"drop_every": 3}, [0, 1, 3, 4, 6], Losses(missing=2)),
        ({"drop_every": 3, "incomplete_every": 4}, [0, 1, 4, 6], Losses(incomplete=1, missing=2)),
        ({"first_id": 65533, "short_ids": True}, [0, 1, 2, 3, 4, 5, 6], Losses()),
        ({"first_id": 65533, "short_ids": True, "drop_every": 3}, [0, 1, 3, 4, 6], Losses(missing=2)),
        ({"first_id": 2**40}, [0, 1, 2, 3, 4, 5, 6], Losses()),
        ({"terse": True, "incomplete_every": 3}, [0, 1, 3, 4, 6], Losses(incomplete=2)),
    ],
    ids=str,
)
def test_losses_are_counted_by_cause(make_rig, pictures, patient, faults, indices, losses):
    rig = make_rig(pictures, **faults)
    with started(rig, TRIGGERED) as camera:
        assert pulse_by_pulse(rig, camera, 7) == indices
        assert camera.losses == losses


@pytest.mark.parametrize("terse", [False, True])
def test_a_backlog_gives_its_newest_frame(make_rig, pictures, patient, terse):
    rig = make_rig(pictures, terse=terse)
    with started(rig, TRIGGERED) as camera:
        rig.set(pulses=6)
        frame = next_frame(camera)
        assert (frame.index, camera.losses) == (5, Losses(stale=5))
        assert np.array_equal(frame.pixels, pictures[5])


def test_a_queue_that_overflowed_gives_nothing_until_a_fresh_frame(make_rig, pictures, patient):
    rig = make_rig(pictures)
    with started(rig, TRIGGERED, buffers=4) as camera:
        rig.set(pulses=10)
        assert camera.read(0.05) is None
        rig.set(pulses=11)
        assert (next_frame(camera).index, camera.losses) == (10, Losses(missing=6, stale=4))


def test_a_frame_that_waited_through_a_pause_is_not_given(make_rig, pictures):
    rig = make_rig(pictures)
    with started(rig, TRIGGERED, silence_s=stream.STALE_S) as camera:
        rig.set(pulses=1)
        time.sleep(stream.STALE_S + 0.05)
        assert camera.read(0) is None
        assert camera.losses == Losses(stale=1)


@pytest.mark.parametrize("faults", [{}, {"ticks_per_s": 1_000_000}], ids=["nanoseconds", "ticks"])
def test_the_cameras_stamps_are_handed_on(make_rig, pictures, faults):
    with started(make_rig(pictures, **faults), FAST) as camera:
        first, second = next_frame(camera), next_frame(camera)
        assert second.t_camera_ns - first.t_camera_ns == pytest.approx(
            (second.index - first.index) * 5e6, abs=2e3
        )


@pytest.mark.parametrize("faults", [{"terse": True}, {"ticks_per_s": -1}], ids=["no stamp", "no tick rate"])
def test_no_camera_time_is_made_up(make_rig, pictures, faults):
    with started(make_rig(pictures, **faults), FAST) as camera:
        assert next_frame(camera).t_camera_ns is None


def test_endless_incomplete_buffers_hold_no_read_and_end_as_a_lost_camera(make_rig, pictures):
    rig = make_rig(pictures, incomplete_every=1)
    with started(rig, FAST, silence_s=1000) as camera:
        assert camera.read(0.1) is None
        assert camera.losses.incomplete > 0
    with started(rig, FAST, silence_s=0.2) as camera, pytest.raises(CameraLost, match="packet size"):
        next_frame(camera)


def test_a_short_stall_is_a_gap_and_a_long_one_a_lost_camera(make_rig, pictures):
    rig = make_rig(pictures)
    with started(rig, FAST, silence_s=1000) as camera:
        next_frame(camera)
        rig.set(stalled=True)
        assert camera.read(0.1) is None
        rig.set(stalled=False)
        next_frame(camera)
        assert camera.losses.missing >= 15
    rig.set(stalled=True)
    with started(rig, FAST) as camera, pytest.raises(CameraLost, match="no whole frame for 2 s"):
        next_frame(camera)


@pytest.mark.parametrize("features", [FAST, TRIGGERED], ids=["running", "waiting for a pulse"])
def test_unplugging_and_return(make_rig, pictures, features):
    rig = make_rig(pictures)
    with started(rig, features) as camera:
        rig.set(unplugged=True)
        with pytest.raises(CameraLost, match=r"serial T-1\) does not answer.*cable"):
            next_frame(camera)
    with pytest.raises(CameraLost, match="no camera was found"):
        started(rig, FAST)
    rig.set(unplugged=False)
    with started(rig, FAST) as camera:
        frame = next_frame(camera)
        assert np.array_equal(frame.pixels, pictures[frame.index % len(pictures)])


def test_waiting_does_not_spin(make_rig, pictures, monkeypatch):
    from genicam.gentl import EventManagerNewBuffer

    waits_ms, wait = [], EventManagerNewBuffer.update_event_data
    monkeypatch.setattr(
        EventManagerNewBuffer, "update_event_data", lambda self, ms: (waits_ms.append(ms), wait(self, ms))
    )
    with started(make_rig(pictures), TRIGGERED) as camera:
        assert camera.read(0.2) is None
    assert 1 <= len(waits_ms) <= 0.2 * 1000 / stream.LONGEST_WAIT_MS + 5


def test_other_payloads_are_refused_by_name(make_rig, pictures):
    with started(make_rig(pictures, payload_type=5), FAST) as camera, pytest.raises(InputError, match="JPEG"):
        next_frame(camera)


def test_ctrl_c_stays_with_its_owner(make_rig, pictures):
    before = signal.getsignal(signal.SIGINT)
    with started(make_rig(pictures), FAST):
        assert signal.getsignal(signal.SIGINT) is before


def test_a_process_that_lost_its_camera_exits_quietly_and_keeps_its_warning_filters(make_rig, pictures):
    rig = make_rig(pictures)
    script = f"""
import pathlib, warnings
from rtgdpt.cameras.opening import open_camera
from rtgdpt.cameras.settings import GenicamSettings
with open_camera(GenicamSettings(cti={str(rig.cti)!r})) as camera:
    camera.start()
    pathlib.Path({str(rig.cti.with_name("faults.txt"))!r}).write_text("unplugged 1")
assert "once" not in [entry[0] for entry in warnings.filters]
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
