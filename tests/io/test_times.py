"""Each frame's own time goes before a nominal rate, and a file may hold less than it planned."""

import json

import numpy as np
import pytest
import tifffile

from rtgdpt.errors import InputError
from rtgdpt.io.stack import open_stack
from rtgdpt.io.timing import rate_doubt, stored_timing
from tests.support.tiffs import (
    images,
    read_all,
    write_micro_manager,
    write_ndtiff,
    write_ome_set,
    write_pages,
)

TIMES_MS = [500, 540, 580, 700, 740, 780]
TIMES_S = [0, 0.04, 0.08, 0.2, 0.24, 0.28]


def ome(path, times_ms=TIMES_MS):
    planes = {"DeltaT": times_ms, "DeltaTUnit": ["ms"] * 6}
    tifffile.imwrite(
        path, images(), ome=True, metadata={"axes": "TYX", "TimeIncrement": 0.01, "Plane": planes}
    )


def micro_manager(path):
    summary = {"Frames": 9, "Slices": 1, "Channels": 1, "Positions": 1}
    write_micro_manager(path, images(), [(0, 0, t, 0) for t in range(6)], summary, t_ms=TIMES_MS)


def ndtiff(path):
    write_ndtiff(path.parent, images(), [{"time": t} for t in range(6)], TIMES_MS, per_file=4)


def scanimage(path):
    with tifffile.TiffWriter(path) as file:
        for image, t_ms in zip(images(), TIMES_MS, strict=True):
            text = f"frameNumbers = 1\nframeTimestamps_sec = {t_ms / 1000}\n"
            file.write(image, software="SI.VERSION_MAJOR = 2020", description=text, metadata=None)


def file_a_frame(path):
    for number, (image, t_ms) in enumerate(zip(images(), TIMES_MS, strict=True)):
        notes = json.dumps({"ElapsedTime-ms": t_ms})
        write_pages(path.with_name(f"img_{number}.tif"), [image], extratags=[(51123, 2, 0, notes, False)])


def timing_of(source, **pick):
    with open_stack(source, pick) as stack:
        return stored_timing(stack)


@pytest.mark.parametrize("write", [ome, micro_manager, ndtiff, scanimage, file_a_frame])
def test_each_frame_has_its_own_time(tmp_path, write):
    write(tmp_path / "run_MMStack_Pos0.ome.tif")
    timing = timing_of(tmp_path)
    np.testing.assert_allclose(timing.times_s, TIMES_S, atol=1e-12)
    assert "about 25 fps" in timing.note
    assert not timing.warnings


def test_the_times_are_those_of_the_picked_channel(tmp_path):
    metadata = {"axes": "TCYX", "Plane": {"DeltaT": [0, 0.1, 1, 1.3, 2, 2.7]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", images().reshape(3, 2, 20, 28), metadata=metadata)
    np.testing.assert_allclose(timing_of(tmp_path, channel=1).times_s, [0, 1.2, 2.6])


@pytest.mark.parametrize(("times_ms", "warned"), [([0] * 6, False), ([0, 40, 30, 80, 120, 160], True)])
def test_times_that_make_no_sense_give_way_to_the_rate(tmp_path, times_ms, warned):
    ome(tmp_path / "a.tif", times_ms)
    timing = timing_of(tmp_path)
    assert (timing.times_s, timing.interval_s) == (None, 0.01)
    assert ["frame 2 is not later than frame 1" in text for text in timing.warnings] == [True] * warned


def test_frames_without_a_time_are_spaced_by_the_others(tmp_path):
    ome(tmp_path / "a.tif")
    text = tifffile.tiffcomment(tmp_path / "a.tif")
    tifffile.tiffcomment(tmp_path / "a.tif", text.replace('DeltaT="540"', "").replace('DeltaT="780"', ""))
    timing = timing_of(tmp_path)
    np.testing.assert_allclose(timing.times_s, [*TIMES_S[:5], 0.3])
    assert timing.warnings[0].startswith("2 of the frames")


def test_files_that_each_count_anew_are_joined_with_a_warning(tmp_path):
    for name in "12":
        ome(tmp_path / f"{name}.tif")
    timing = timing_of(tmp_path)
    np.testing.assert_allclose(timing.times_s, [*TIMES_S, *np.add(TIMES_S, 0.32)], atol=1e-12)
    assert "count time anew" in timing.warnings[0]


def test_a_rate_that_the_file_contradicts(tmp_path):
    ome(tmp_path / "a.tif")
    with open_stack(tmp_path) as stack:
        assert rate_doubt(stack, 25) == []
        assert "says 25 fps" in rate_doubt(stack, 100)[0]


def short_ome(path):
    tifffile.imwrite(path, images(), ome=True, metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="6"', 'SizeT="50"'))


def short_block(path):
    tifffile.imwrite(path, images(), imagej=True, truncate=True, metadata={"axes": "TYX"})
    path.write_bytes(path.read_bytes().replace(b"s=6\n", b"s=9\n"))


def described(text, **options):
    def write(path):
        with tifffile.TiffWriter(path) as file:
            for number, image in enumerate(images()):
                file.write(image, description=None if number else text, metadata=None, **options)

    return write


def split(path):
    for number, image in enumerate(images()):
        write_pages(path.with_stem(str(number)), [image], description="ImageJ=1.47v\nimages=50\nslices=50\n")


@pytest.mark.parametrize(
    "write",
    [
        split,
        short_ome,
        short_block,
        described("ImageJ=1.54f\nimages=50\nframes=50\n"),
        described("ImageJ=1.54f\nimages=7\nframes=7\n"),
        described("ImageJ=1.54f\nimages=50\n", compression="zlib"),
        described('{"shape": [50, 20, 28]}'),
    ],
)
def test_a_sound_file_with_less_than_it_planned_is_read(tmp_path, write):
    write(tmp_path / "a.tif")
    np.testing.assert_array_equal(read_all(tmp_path), images())
    with open_stack(tmp_path) as stack:
        (warning,) = stack.warnings
    assert "has 6 of the" in warning


def test_a_short_hyperstack_keeps_its_channels(tmp_path):
    described("ImageJ=1.54f\nimages=50\nchannels=2\nframes=25\nhyperstack=true\n")(tmp_path / "a.tif")
    with pytest.raises(InputError, match="2 channels"):
        open_stack(tmp_path)
    np.testing.assert_array_equal(read_all(tmp_path, channel=1), images()[1::2])


def test_a_set_without_its_last_file_is_not_merely_short(tmp_path):
    write_ome_set(tmp_path, images(), per_file=2)[-1].unlink()
    with pytest.raises(InputError, match="a file of its set"):
        open_stack(tmp_path)
