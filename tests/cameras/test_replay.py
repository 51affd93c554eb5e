import time

import numpy as np
import pytest
import tifffile

from rtgdpt import InputError
from rtgdpt.cameras import replay
from rtgdpt.cameras.opening import open_camera
from rtgdpt.cameras.protocol import EndOfFrames
from rtgdpt.cameras.settings import ReplaySettings
from tests.support.cameras import next_frame


@pytest.fixture
def path(tmp_path, pictures):
    tifffile.imwrite(tmp_path / "frames.tif", pictures)
    return tmp_path / "frames.tif"


def started(first_frame=0, **settings):
    camera = open_camera(ReplaySettings(**settings), first_frame)
    camera.start()
    return camera


def test_every_frame_comes_at_its_time_and_then_the_end(path, pictures):
    before_ns = time.monotonic_ns()
    with started(path=path, fps=100) as camera:
        for index, picture in enumerate(pictures):
            frame = next_frame(camera)
            assert (frame.index, frame.t_source_ns) == (index, index * 10**7)
            assert frame.t_capture_ns >= before_ns + index * 10**7
            assert np.array_equal(frame.pixels, picture)
        for _ in range(2):
            with pytest.raises(EndOfFrames):
                camera.read(0)


def test_a_late_reader_gets_no_burst(path):
    with started(path=path, fps=50) as camera:
        next_frame(camera)
        time.sleep(0.1)
        late, following = next_frame(camera), next_frame(camera)
    assert (late.index, following.index) == (1, 2)
    assert following.t_capture_ns - late.t_capture_ns >= 19_000_000


def test_looping_from_memory_needs_neither_the_file_nor_the_clock(path, pictures):
    with started(path=path, fps=0.001, loop=True, paced=False, preload=True) as camera:
        path.write_bytes(b"")
        assert camera.waits
        for index in range(20):
            frame = camera.read(0)
            assert (frame.index, frame.t_source_ns) == (index, index * 10**12)
            assert np.array_equal(frame.pixels, pictures[index % 7])


def test_it_resumes_at_once_where_it_was(path, pictures):
    with started(5, path=path, fps=0.001) as camera:
        assert np.array_equal(camera.read(0).pixels, pictures[5])
        assert camera.read(0.01) is None
    with started(7, path=path, fps=25) as camera, pytest.raises(EndOfFrames):
        camera.read(0)


def test_the_rate_comes_from_the_file_or_must_be_given(path, pictures):
    with pytest.raises(InputError, match=r"camera\.fps is missing"):
        started(path=path)
    tifffile.imwrite(path, pictures, imagej=True, metadata={"axes": "TYX", "finterval": 0.5})
    with started(1, path=path) as camera:
        assert camera.read(0).t_source_ns == 500_000_000


def test_refusals(path, monkeypatch):
    with pytest.raises(InputError, match="no such file"):
        started(path=path.with_name("absent.tif"), fps=25)
    with pytest.raises(InputError, match="is not a recording"):
        started(path=path, fps=25, as_recorded=True)
    monkeypatch.setattr(replay, "MAX_PRELOAD_BYTES", 1000)
    with pytest.raises(InputError, match=r"camera\.preload.*the limit"):
        started(path=path, fps=25, preload=True)


def test_a_picked_channel_comes_at_its_own_times(tmp_path, pictures):
    metadata = {"axes": "TCYX", "TimeIncrement": 0.01, "Plane": {"DeltaT": [5, 5, 6, 6, 9, 9]}}
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, pictures[:6].reshape(3, 2, *pictures.shape[1:]), metadata=metadata)
    with pytest.raises(InputError, match=r"pick = \{ channel = 0 \}"):
        started(path=path)
    with started(path=path, pick={"channel": 1}, paced=False, loop=True) as camera:
        frames = [camera.read(0) for _ in range(5)]
    assert [frame.t_source_ns / 1e9 for frame in frames] == [0, 1, 4, 6, 7]
    assert np.array_equal(frames[2].pixels, pictures[5])
    with started(path=path, pick={"channel": 1}, fps=100) as camera:
        assert "says 0.5 fps" in camera.warnings[0]
