"""Choosing and configuring a camera, on the test producer and on viky."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from rtgdpt import InputError
from rtgdpt.cameras.genicam.configuring import configure
from rtgdpt.cameras.genicam.listing import describe_devices, describe_features
from rtgdpt.cameras.genicam.producers import SEARCH_PATH
from rtgdpt.cameras.genicam.transport import Transport
from rtgdpt.cameras.opening import open_camera
from rtgdpt.cameras.protocol import CameraLost
from rtgdpt.cameras.settings import GenicamSettings
from rtgdpt.io.settings import load_settings
from rtgdpt.service.config import ServiceConfig
from tests.support.cameras import next_frame


def first_frame(**settings):
    with open_camera(GenicamSettings(**settings)) as camera:
        camera.start()
        return next_frame(camera)


def test_exposure_binning_and_region_reach_the_image(make_rig, pictures):
    features = {"ExposureTime": 4000, "Gain": 1.5, "BinningHorizontal": 2, "BinningVertical": 2}
    features |= {"Width": 5, "Height": 4, "OffsetX": 3, "OffsetY": 1}
    frame = first_frame(cti=make_rig(pictures[:1]).cti, features=features)
    assert np.array_equal(frame.pixels, pictures[0, 2:10, 6:16].reshape(4, 2, 5, 2).sum(axis=(1, 3)))


def test_an_offset_left_by_the_last_user_does_not_limit_the_region(make_rig, pictures):
    frame = first_frame(cti=make_rig(pictures[:1], left_offset_x=8).cti, features={"Width": 16, "OffsetX": 1})
    assert np.array_equal(frame.pixels, pictures[0, :, 1:])


def test_features_are_written_in_order_and_may_repeat(make_rig, pictures):
    tables = [{"ExposureAuto": "Off", "ExposureTime": 2000}, {"ExposureAuto": "Continuous"}]
    assert np.array_equal(
        first_frame(cti=make_rig(pictures[:1]).cti, features=tables).pixels, 2 * pictures[0]
    )


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({"ExposureTime": 5}, "features.ExposureTime: 5 is not allowed; the camera takes 20 to 1000000 us"),
        ({"Gain": 24.5}, "0 to 24 dB"),
        ({"AcquisitionFrameRate": "fast"}, "0.1 to 2000 Hz"),
        ({"Height": 5}, "2 to 12 in steps of 2"),
        ({"Height": 4.5}, "2 to 12 in steps of 2"),
        ({"Height": 2**70}, "2 to 12 in steps of 2"),
        ({"BinningHorizontal": True}, "1 to 4"),
        ({"Width": 10, "OffsetX": 8}, "OffsetX: 8 is not allowed; the camera takes 0 to 7"),
        ({"TriggerSource": "Line7"}, "Line0, Software"),
        ({"TriggerMode": True}, "Off, On"),
        ({"exposuretime": 50}, "no such feature; did you mean ExposureTime?"),
        ({"Root": 1}, "no such feature"),
        ({"µ\0": 1}, "no such feature"),
        ({"ExposureAuto": "Continuous", "ExposureTime": 50}, 'put ExposureAuto = "Off" before it'),
        ({"SensorWidth": 50}, "does not let it be written"),
        ({"AcquisitionMode": "SingleFrame"}, 'only "Continuous"'),
        (
            {"PixelFormat": "YUV422_8"},
            "YUV422_8 is not supported; set camera.features.PixelFormat to one of Mono8",
        ),
    ],
    ids=lambda value: ascii(value) if isinstance(value, dict) else "",
)
def test_a_refused_feature_says_what_is_allowed_and_frees_the_camera(make_rig, pictures, features, message):
    cti = make_rig(pictures).cti
    with pytest.raises(InputError, match=re.escape(message)):
        open_camera(GenicamSettings(cti=cti, features=features))
    open_camera(GenicamSettings(cti=cti)).close()


def test_true_runs_a_command(make_rig, pictures):
    with Transport([make_rig(pictures).cti]) as transport:
        nodes = transport.open(transport.choose(None)).nodes
        for run in (False, True):
            configure(nodes, [{"TriggerSoftware": run}])
            assert nodes.TriggerSoftwareReg.value == run


def test_the_example_configuration_runs_a_camera(make_rig):
    settings = load_settings(Path(__file__).parents[2] / "config/genicam.toml", ServiceConfig).camera
    picture = np.random.default_rng(2).integers(0, 4096, (1, 520, 600))
    frame = first_frame(**settings.model_dump() | {"cti": make_rig(picture).cti})
    assert np.array_equal(frame.pixels, picture[0, :512, :512])


def test_a_camera_in_use(make_rig, pictures):
    cti = make_rig(pictures, busy=True).cti
    assert "(serial T-1), Custom, in use" in describe_devices(cti)
    with pytest.raises(CameraLost, match="close any other program"):
        open_camera(GenicamSettings(cti=cti))


def test_the_listed_features_can_be_used_as_a_configuration(make_rig, pictures):
    cti = make_rig(pictures[:1]).cti
    listing = describe_features(cti, None)
    assert re.search(r"ExposureTime = 1000.0 +# 20 to 1000000 us", listing)
    features = tomllib.loads(listing) | {"AcquisitionMode": "Continuous"}
    assert len(features) == 15
    assert np.array_equal(first_frame(cti=cti, features=features).pixels, pictures[0])


@pytest.mark.parametrize("pixel_format", ["RGBa8", "Mono8"])
def test_viky_gives_its_ball_in_grey(viky, pixel_format):
    features = {"Width": 203, "Height": 120, "PixelFormat": pixel_format, "BouncingBallSize": 10}
    frame = first_frame(cti=viky, serial=1, features=features, buffers=3)
    assert (frame.pixels.shape, frame.pixels.dtype, frame.t_camera_ns) == ((120, 203), np.uint8, None)
    rows, columns = np.nonzero(frame.pixels != np.median(frame.pixels))
    assert 0 < np.ptp(rows) <= 21  # a wrong stride would shear it
    assert 0 < np.ptp(columns) <= 21


def test_viky_is_chosen_by_serial_and_gives_its_ranges(viky):
    with pytest.raises(InputError, match=r"several cameras.*serial 0.*serial 1.*serial 2"):
        open_camera(GenicamSettings(cti=viky))
    with pytest.raises(CameraLost, match=r"no camera with serial '9'.*serial 2"):
        open_camera(GenicamSettings(cti=viky, serial="9"))
    with pytest.raises(InputError, match="100 to 800"):
        open_camera(GenicamSettings(cti=viky, serial="2", features={"Width": 50}))
    with open_camera(GenicamSettings(cti=viky, serial="2")) as camera:
        assert camera.name.endswith("Viky (serial 2)")


def run_cameras(*arguments, search_path=""):
    command = [sys.executable, "-m", "rtgdpt", "cameras", *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {SEARCH_PATH: search_path}
    )


def test_the_command_lists_every_producer_on_the_search_path(viky, make_rig, pictures, tmp_path):
    (tmp_path / "broken.cti").write_text("no library")
    folders = [tmp_path, tmp_path / "absent", viky.parent, make_rig(pictures).cti.parent]
    result = run_cameras(search_path=os.pathsep.join(map(str, folders)))
    assert (result.returncode, result.stderr) == (0, "")
    assert re.search(r"broken.cti\n  cannot be loaded", result.stdout)
    assert re.findall(r"serial ([\w-]+)", result.stdout) == ["0", "1", "2", "T-1"]


def test_the_command_lists_features(viky):
    assert re.search(r"Width = 400 +# 100 to 800", run_cameras("--cti", viky, "--serial", 1).stdout)


def test_the_command_without_a_producer():
    result = run_cameras()
    assert result.returncode == 2
    assert f"{SEARCH_PATH} is not set" in result.stderr


@pytest.mark.parametrize(
    ("name", "message"), [("absent.cti", "no such file"), ("text.cti", "cannot be loaded")]
)
def test_a_bad_producer_file(tmp_path, name, message):
    (tmp_path / "text.cti").write_text("no library")
    with pytest.raises(InputError, match=f"{name}: {message}"):
        open_camera(GenicamSettings(cti=tmp_path / name))
