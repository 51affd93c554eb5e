"""What vendors' cameras and producers are reported to do, as switches of the test producer."""

import os
import subprocess
import sys

import numpy as np
import pytest

from rtgdpt import InputError
from rtgdpt.cameras.genicam.listing import describe_devices, describe_features
from rtgdpt.cameras.opening import open_camera
from rtgdpt.cameras.protocol import CameraLost
from rtgdpt.cameras.settings import GenicamSettings
from rtgdpt.io.colour import from_bayer
from tests.support.cameras import next_frame

USUAL = {"BinningHorizontal": 1, "Width": 16, "PixelFormat": "Mono12p", "AcquisitionFrameRate": 200}


def started(rig, features=USUAL):
    camera = open_camera(GenicamSettings(cti=rig.cti, features=features))
    camera.start()
    return camera


@pytest.mark.parametrize(
    "quirk",
    [
        {"left_running": True},
        {"gbk_errors": True},
        {"gbk_errors": True, "terse": True, "no_module_xml": 2},
        {"no_module_xml": 1},
        {"no_module_xml": 2},
        {"fixed_binning": True},
        {"payload_unknown": True},
        {"extra_height": 6},
        {"own_formats": True},
        {"own_formats": True, "buffer_format": 0x010C0047},
        {"buffer_format": 0x0102},
    ],
    ids=str,
)
def test_it_opens_and_gives_its_pictures(make_rig, pictures, quirk):
    rig = make_rig(pictures[:1], **quirk)
    assert "serial T-1" in describe_devices(rig.cti)
    assert "Width = 17" in describe_features(rig.cti, None)
    with started(rig) as camera:
        for _ in range(3):
            assert np.array_equal(next_frame(camera).pixels, pictures[0, :, :16])
        assert camera.warnings == []


def test_errors_that_are_not_utf_8_keep_their_meaning(make_rig, pictures):
    rig = make_rig(pictures, gbk_errors=True, busy=True)
    with pytest.raises(CameraLost, match="close any other program"):
        started(rig)
    rig.set(busy=False)
    with started(rig, {"TriggerMode": "On"}) as camera:
        assert camera.read(0.05) is None
        rig.set(unplugged=True)
        with pytest.raises(CameraLost, match="does not answer"):
            next_frame(camera)


@pytest.mark.parametrize(
    ("quirk", "features", "error", "message"),
    [
        ({"no_camera_xml": 1}, {}, CameraLost, "no usable description"),
        ({"no_camera_xml": 2}, {}, CameraLost, "no usable description"),
        ({"fixed_binning": True}, {"BinningVertical": 2}, InputError, "written now, and it is 1"),
        ({"buffer_format": 0x01080001}, {}, InputError, "turn off conversion"),
    ],
)
def test_what_cannot_work_is_refused_by_its_cause(make_rig, pictures, quirk, features, error, message):
    with pytest.raises(error, match=message), started(make_rig(pictures, **quirk), features) as camera:
        next_frame(camera)


def test_a_feature_that_did_not_take_is_a_warning_and_rounding_is_none(make_rig, pictures):
    rig = make_rig(pictures, deaf_gain=True, row_us=14)
    with started(rig, {"Gain": 6, "ExposureTime": 2000}) as camera:
        (warning,) = camera.warnings
    assert warning.startswith("Gain was set to 6, but the camera has 0.0")


def test_a_feature_that_a_later_one_undoes_is_a_warning(make_rig, pictures):
    with started(make_rig(pictures), {"Width": 4, "BinningHorizontal": 2}) as camera:
        assert "Width was set to 4, but the camera has 8" in camera.warnings[0]


def test_a_trigger_that_is_on_is_switched_off_to_be_set(make_rig, pictures):
    features = {"TriggerMode": "On", "TriggerSource": "Software"}
    with started(make_rig(pictures, trigger_locks=True, pulses=1), features) as camera:
        assert (camera.read(0.1), camera.warnings) == (None, [])


def test_a_rate_is_switched_on(make_rig, pictures):
    with started(make_rig(pictures, rate_switch_off=True)) as camera:
        first, second = next_frame(camera), next_frame(camera)
    assert (second.t_camera_ns - first.t_camera_ns) / (second.index - first.index) == 5_000_000


@pytest.mark.parametrize("name", ["BayerRG8", "BayerGB12p"])
def test_a_colour_sensor_gives_grey(make_rig, pictures, name):
    with started(make_rig(pictures[:1]), {"PixelFormat": name}) as camera:
        assert np.array_equal(next_frame(camera).pixels, from_bayer(pictures[0]))


@pytest.mark.parametrize(
    "clock",
    [{}, {"clock_wrap_ms": 150}, {"clock_reset_every": 40}, {"ticks_per_s": -1}, {"clock_slow_by": 8}],
    ids=str,
)
def test_steps_of_time_are_the_cameras_under_jitter(make_rig, pictures, clock):
    with started(make_rig(pictures, jitter_us=2000, **clock)) as camera:
        errors, last = [], next_frame(camera)
        # A busy machine delays the proof of a rate, so wait for a run of right steps.
        while len(errors) < 60 or max(errors[-60:]) > 0.01:
            frame = next_frame(camera)
            errors.append(abs((frame.t_source_ns - last.t_source_ns) / (frame.index - last.index) / 5e6 - 1))
            assert len(errors) < 4000
            last = frame
    assert abs(last.t_capture_ns - last.t_source_ns) < 1e9


def test_stamps_of_zero_give_way_to_the_arrival(make_rig, pictures):
    with started(make_rig(pictures, clock_zero=True), {"AcquisitionFrameRate": 500}) as camera:
        frames = [next_frame(camera) for _ in range(101)]
    assert all(frame.t_source_ns == frame.t_capture_ns for frame in frames)
    assert "time stamps are absent" in camera.warnings[0]


@pytest.mark.parametrize(
    ("failure", "remedy"),
    [
        ("ImportError('libpython3.11.so.1.0: cannot open shared object file')", "apt install libpython3."),
        ("ModuleNotFoundError('No module named genicam')", 'pip install ".[genicam]"'),
    ],
)
def test_a_binding_that_does_not_load_is_named(tmp_path, failure, remedy):
    (tmp_path / "genicam.py").write_text(f"raise {failure}")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-m", "rtgdpt", "cameras"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (result.returncode, remedy in result.stderr, "Traceback" in result.stderr) == (2, True, False)
