"""Video and vendors' files: the same pixels, times and scales, or a quick refusal."""

import pickle
import struct
import sys
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from rtgdpt.errors import InputError
from rtgdpt.io.colour import from_bayer
from rtgdpt.io.images import Metadata
from rtgdpt.io.scan import open_scan
from rtgdpt.io.stack import open_stack
from rtgdpt.io.timing import stored_timing
from tests.support.movies import write_cine, write_czi, write_hdf5, write_mraw, write_video
from tests.support.tiffs import images, read_all

for library in ("av", "czifile", "h5py", "nd2"):
    pytest.importorskip(library, reason="the extra `formats` is not installed")

BYTES, WORDS = images(dtype=np.uint8), images() % 4096
TIMES_S = [0, 0.04, 0.08, 0.2, 0.24, 0.28]
TICKS = [0, 1, 2, 5, 6, 7]
IN_TIME = [{"T": t} for t in range(6)]

# Each writes its images at TIMES_S.
LOSSLESS = {
    "raw.avi": (BYTES, lambda path: write_video(path, BYTES, "rawvideo", ticks=TICKS)),
    "ffv1.avi": (WORDS, lambda path: write_video(path, WORDS, form="gray16le", ticks=TICKS)),
    "ffv1.mkv": (BYTES, lambda path: write_video(path, BYTES, ticks=TICKS)),
    "png.mov": (BYTES, lambda path: write_video(path, BYTES, "png", "rgb24", ticks=TICKS)),
    "index-first.mp4": (
        BYTES,
        lambda path: write_video(path, BYTES, "png", ticks=TICKS, muxing={"movflags": "faststart"}),
    ),
    "8.cine": (BYTES, lambda path: write_cine(path, BYTES, 8, times_s=TIMES_S)),
    "12.cine": (WORDS, lambda path: write_cine(path, WORDS, 12, times_s=TIMES_S)),
    "16.cine": (WORDS, lambda path: write_cine(path, WORDS, times_s=TIMES_S)),
    "plain.czi": (WORDS, lambda path: write_czi(path, WORDS, IN_TIME, TIMES_S)),
    "zstd.czi": (WORDS, lambda path: write_czi(path, WORDS, IN_TIME, TIMES_S, zstd=True)),
    "a.h5": (WORDS, lambda path: write_hdf5(path, {"run/images": WORDS, "run/t_s": TIMES_S}, compression=1)),
}


def opened(source, **pick):
    with open_stack(source, pick) as stack:
        return stack, stored_timing(stack)


@pytest.fixture
def samples(reference_data):
    return reference_data / "formats"


@pytest.mark.parametrize("name", LOSSLESS)
def test_pixels_and_times_in_any_order_and_in_a_worker(tmp_path, name):
    expected, write = LOSSLESS[name]
    write(tmp_path / name)
    np.testing.assert_array_equal(read_all(tmp_path), expected, strict=True)
    stack, timing = opened(tmp_path / name)
    np.testing.assert_allclose(timing.times_s, TIMES_S, atol=1e-8)
    assert stack.warnings == []
    with pickle.loads(pickle.dumps(stack)) as copy:
        for index in (4, 1, 1, 5, 0):
            np.testing.assert_array_equal(copy[index], expected[index])


@pytest.mark.parametrize("name", [*LOSSLESS, "a.mraw", "a.jpg"])
def test_a_cut_file_is_refused_on_opening(tmp_path, name):
    path = tmp_path / name
    others = {"a.mraw": lambda path: write_mraw(path, WORDS), "a.jpg": Image.fromarray(BYTES[0]).save}
    (others.get(name) or LOSSLESS[name][1])(path)
    data = path.read_bytes()
    for length in (0, 5, 30, *(len(data) * k // 12 for k in range(1, 12)), len(data) - 40):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=rf"{name} is (empty|truncated|not a TIFF)"):
            open_stack(path)


@pytest.mark.parametrize(
    ("name", "codec", "form"),
    [("a.mp4", "libx264", "yuv420p"), ("a.avi", "libx264", "yuv420p"), ("a.avi", "mjpeg", "yuvj420p")],
)
def test_a_lossy_video_warns_and_keeps_the_order_of_its_frames(tmp_path, name, codec, form):
    levels = 20 + 5 * np.arange(40)
    stack = np.broadcast_to(levels[:, None, None], (40, 32, 48)).astype(np.uint8)
    write_video(
        tmp_path / name, stack, codec, form, Fraction(30000, 1001), g="12", sc_threshold="0", crf="10"
    )
    with open_stack(tmp_path / name) as video:
        order = [*range(40), 30, 13, 12, 11, 39, 0]
        np.testing.assert_allclose([video[index].mean() for index in order], levels[order], atol=2)
        assert "lossy compression" in video.warnings[0]
        np.testing.assert_allclose(np.diff(stored_timing(video).times_s), 1001 / 30000)


def test_a_rate_that_the_container_rounds_is_even(tmp_path):
    write_video(tmp_path / "a.mkv", images(30, dtype=np.uint8), rate=150)
    np.testing.assert_allclose(np.diff(opened(tmp_path)[1].times_s), 1 / 150, rtol=0.005)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.avi", lambda path, rgb: write_video(path, rgb, "rawvideo", "bgr24")),
        ("a.cine", lambda path, rgb: write_cine(path, rgb, 8)),
        ("a.mraw", lambda path, rgb: write_mraw(path, rgb, 8)),
    ],
)
def test_a_colour_movie_is_grey_or_one_colour(tmp_path, name, write):
    rgb = images(6, (20, 28, 3), np.uint8)
    write(tmp_path / name, rgb)
    np.testing.assert_array_equal(read_all(tmp_path / name), rgb.mean(axis=-1).round())
    np.testing.assert_array_equal(read_all(tmp_path / name, colour="red"), rgb[..., 0])


def test_cine_from_a_colour_sensor_and_packed_to_ten_bits(tmp_path):
    write_cine(tmp_path / "raw.cine", WORDS, mosaic=True)
    np.testing.assert_array_equal(read_all(tmp_path / "raw.cine")[3], from_bayer(WORDS[3]))
    write_cine(tmp_path / "ten.cine", np.tile([64, 256, 512, 1014], (2, 8, 2)), 10, rate=500)
    np.testing.assert_allclose(read_all(tmp_path / "ten.cine")[1, 0, :4], [64, 290, 998, 4064], atol=2)
    assert opened(tmp_path / "ten.cine")[1].interval_s == 0.002


@pytest.mark.parametrize("bits", [8, 12, 16])
def test_mraw_by_either_name_with_every_fifth_frame_saved(tmp_path, bits):
    stack = BYTES if bits == 8 else WORDS
    write_mraw(tmp_path / "a.mraw", stack, bits, **{"Save Step": 5, "Original Total Frame": 30})
    for name in ("a.mraw", "a.cih", ""):
        np.testing.assert_array_equal(read_all(tmp_path / name), stack, strict=True)
    assert opened(tmp_path)[1].interval_s == 0.005
    (tmp_path / "a.cih").unlink()
    with pytest.raises(InputError, match=r"needs the file a\.cihx or \.cih"):
        open_stack(tmp_path)


def test_a_scan_in_a_czi_file_with_scenes_and_channels(tmp_path):
    whole = images(16).reshape(2, 4, 2, 20, 28)
    points = [dict(zip("SZC", place, strict=True)) for place in np.ndindex(2, 4, 2)]
    write_czi(tmp_path / "a.czi", whole.reshape(16, 20, 28)[::-1], points[::-1])
    with pytest.raises(InputError, match="position 0 to 1; z 0 to 3; channel 0 to 1"):
        open_scan(tmp_path / "a.czi")
    with open_scan(tmp_path / "a.czi", pick={"position": 1, "channel": 1}) as scan:
        np.testing.assert_array_equal(list(scan), whole[1, :, 1])
        assert (scan.stage_um.tolist(), scan.pixel_size_um(None)) == ([0, 2, 4, 6], 0.5)


def test_hdf5_data_sets_axes_and_scales(tmp_path):
    path, whole = tmp_path / "a.h5", images(8).reshape(4, 2, 20, 28)
    arrays = {"scan": whole, "dark": WORDS[0], "table": np.ones((100, 3))}
    write_hdf5(path, arrays, {"axes": "ZCYX", "element_size_um": [2, 0.5, 0.5]})
    with pytest.raises(InputError, match=r"dataset 0 to 1 \(dark, scan\)"):
        open_stack(path)
    with open_scan(path, pick={"dataset": "/scan", "channel": 1}) as scan:
        np.testing.assert_array_equal(list(scan), whole[:, 1])
        assert scan.stack.metadata == Metadata("HDF5", 0.5, 2)
    write_hdf5(path, {f"frame{k}": image for k, image in enumerate(images(12))})
    np.testing.assert_array_equal(read_all(path, dataset="all"), images(12))
    write_hdf5(path, {"a": WORDS.T}, {"axes": "XYT", "fps": 50})
    np.testing.assert_array_equal(read_all(path), WORDS)
    assert opened(path)[1].interval_s == 0.02


def test_hdf5_frames_that_never_came_are_not_read_as_black(tmp_path):
    import h5py

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (1000, 20, 28), "u2", chunks=(1, 10, 28))[:6] = WORDS
    np.testing.assert_array_equal(read_all(tmp_path), WORDS)
    assert "6 of the 1000" in opened(tmp_path)[0].warnings[0]


def test_a_folder_of_jpeg_files(tmp_path):
    for number in range(3):
        Image.new("RGB", (28, 20), (50 * number,) * 3).save(tmp_path / f"{number}.JPG")
    np.testing.assert_allclose(read_all(tmp_path).mean(axis=(1, 2)), [0, 50, 100], atol=1)
    assert ["lossy compression (JPEG)" in text for text in opened(tmp_path)[0].warnings] == [True]


def patched(write, find, layout, *values):
    def spoil(path):
        write(path)
        data = bytearray(path.read_bytes())
        struct.pack_into(layout, data, find(data), *values)
        path.write_bytes(data)

    return spoil


def huge_hdf5(shape):
    def write(path):
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.create_dataset("a", shape, "u2", chunks=(1, 16, 16))

    return write


OVERSIZED = {
    "wide.cine": patched(LOSSLESS["16.cine"][1], lambda _: 48, "<i", 10**6),
    "long.cine": patched(LOSSLESS["16.cine"][1], lambda _: 20, "<I", 2**31),
    "long.mraw": lambda path: write_mraw(path, WORDS, **{"Total Frame": 10**12}),
    "wide.avi": lambda path: write_video(path, np.zeros((1, 8, 16_400), np.uint8)),
    "wide.jpg": patched(
        Image.fromarray(BYTES[0]).save, lambda data: data.index(b"\xff\xc0") + 5, ">HH", *[60_000] * 2
    ),
    "wide.czi": lambda path: write_czi(path, np.zeros((1, 1, 16_400)), [{"T": 0}]),
    "wide.h5": huge_hdf5((3, 10**5, 10**5)),
    "long.h5": huge_hdf5((10**11, 20, 28)),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_an_oversized_file_is_refused_before_anything_is_allocated(tmp_path, name):
    OVERSIZED[name](tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"claims .* the limit is"):
            open_stack(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("name", "library"), [("raw.avi", "av"), ("plain.czi", "czifile"), ("a.h5", "h5py")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, library):
    LOSSLESS[name][1](tmp_path / name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"needs the extra `formats`.*pip install"):
        open_stack(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "count", "shape", "fps"),
    [
        ("cine_781.cine", 15, (256, 256), 9003),  # every tenth frame of 90,000 a second was saved
        ("beam.cihx", 4, (80, 1024), 50_000),
        ("bulk-water.mov", 480, (424, 640), 23.976),
    ],
)
def test_real_movies(samples, name, count, shape, fps):
    stack, timing = opened(samples / name)
    assert (len(stack), stack.shape, 1 / timing.interval_s) == (count, shape, pytest.approx(fps, rel=1e-3))
    with stack:
        before, last = stack[-2], stack[-1]
    assert 0.5 < np.corrcoef(before.ravel(), last.ravel())[0, 1] < 1


def test_a_real_nd2_file(samples, tmp_path):
    import nd2

    path = samples / "cluster.nd2"
    whole = nd2.imread(path)
    with pytest.raises(InputError, match=r"time 0 to 2; z 0 to 9; channel 0 to 1 \(5-FAM"):
        open_stack(path)
    np.testing.assert_array_equal(read_all(path, z=4, channel=1), whole[:, 4, 1])
    assert opened(path, time=0, channel=1)[1].times_s[1] == pytest.approx(1.0143, abs=1e-4)
    with open_scan(path, pick={"channel": 0}) as scan:
        np.testing.assert_allclose(list(scan), whole[:, :, 0].mean(axis=0), rtol=1e-6)
        assert (scan.stage_um[1], scan.pixel_size_um(None)) == (0.5, pytest.approx(0.1678, abs=1e-4))
    (tmp_path / "cut.nd2").write_bytes(path.read_bytes()[:400_000])
    with pytest.raises(InputError, match="truncated"):
        open_stack(tmp_path / "cut.nd2")
