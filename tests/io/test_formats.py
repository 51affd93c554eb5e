"""Every way of saving a stack gives the same pixels, or a message that names what is unclear."""

import gc
import logging
import pickle
import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from rtgdpt.errors import InputError
from rtgdpt.io.images import Metadata
from rtgdpt.io.stack import open_stack
from tests.support.movies import packed
from tests.support.tiffs import images, read_all, write_micro_manager, write_ome_set, write_pages

TIFFS = {
    "multi-page": {},
    "no description": {"metadata": None},
    "ImageJ slices": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "ImageJ frames": {"imagej": True, "metadata": {"axes": "TYX"}},
    "ImageJ stack labelled as channels": {"imagej": True},
    "ImageJ over 4 GB, with one page": {"imagej": True, "truncate": True, "byteorder": ">"},
    "OME": {"ome": True, "metadata": {"axes": "TYX"}},
    "BigTIFF": {"bigtiff": True},
    "big-endian": {"byteorder": ">"},
    "LZW": {"compression": "lzw", "predictor": True},
    "deflate": {"compression": "zlib"},
    "PackBits": {"compression": "packbits"},
    "tiled": {"tile": (16, 16)},
    "strips": {"rowsperstrip": 3},
}


@pytest.mark.parametrize("options", TIFFS.values(), ids=TIFFS)
def test_tiff_flavours(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", images(), **options)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), images(), strict=True)


@pytest.mark.parametrize(
    "dtype", [np.uint8, np.uint16, np.int16, np.uint32, np.float16, np.float32, np.float64]
)
@pytest.mark.parametrize(("name", "save"), [("a.tif", tifffile.imwrite), ("a.npy", np.save)])
def test_pixel_types(tmp_path, dtype, name, save):
    save(tmp_path / name, images(dtype=dtype))
    np.testing.assert_array_equal(read_all(tmp_path / name), images(dtype=dtype))


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_packed_tiff(tmp_path, bits):
    stack = images() % 2**bits
    # Packed here, as only the newest imagecodecs can write it.
    write_pages(tmp_path / "a.tif", np.frombuffer(packed(stack, bits), np.uint8).reshape(6, 20, -1))
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for page in list(file.pages):
            page.tags["ImageWidth"].overwrite(28)
            page.tags["BitsPerSample"].overwrite(bits)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), stack)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_few_frames_are_not_taken_for_colours(tmp_path, count):
    as_planes = {"photometric": "rgb", "planarconfig": "separate"} if count > 2 else {}
    tifffile.imwrite(tmp_path / "a.tif", images(count), **as_planes)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), images(count))


def test_frames_appended_one_at_a_time(tmp_path):
    for image in images():
        tifffile.imwrite(tmp_path / "a.tif", image, append=True)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), images())


@pytest.mark.parametrize(
    "options", [{"metadata": None}, {"compression": "zlib"}, {"imagej": True}, None], ids=str
)
def test_a_long_file_costs_little_more_than_its_page_offsets(tmp_path, options):
    def held_bytes(count):
        stack, path = images(count, (5, 5)), tmp_path / f"{count}.tif"
        if options:
            tifffile.imwrite(path, stack, **options)
        else:
            with tifffile.TiffWriter(path) as file:
                for image in stack:
                    file.write(image)
        tracemalloc.start()
        try:
            with open_stack(path) as opened:
                assert (opened[-1] == stack[-1]).all()
                gc.collect()
                return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    assert held_bytes(550) - held_bytes(50) < 500 * 150


def test_pages_stored_in_different_ways_keep_their_order(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for index, image in enumerate(images()):
            file.write(image, metadata=None, compression="zlib" if index % 2 else None)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), images())


def test_a_thumbnail_is_not_a_frame(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(images(1, (5, 7), np.uint8)[0], metadata=None, subfiletype=1)
        for image in images():
            file.write(image, metadata=None)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), images())


@pytest.mark.parametrize("name", ["", "set_0.ome.tif", "set_2.ome.tif", "*.tif"])
def test_an_ome_set_of_several_files_is_read_once(tmp_path, name):
    write_ome_set(tmp_path, images(), per_file=2)
    np.testing.assert_array_equal(read_all(tmp_path / name), images())


def test_a_glob_cannot_take_part_of_an_ome_set(tmp_path):
    write_ome_set(tmp_path, images(), per_file=2)
    with pytest.raises(InputError, match=r"leaves out set_2\.ome\.tif"):
        open_stack(tmp_path / "set_[01].ome.tif")


def test_micro_manager_stack(tmp_path):
    summary = {"Frames": 6, "Slices": 1, "Channels": 1, "Positions": 1, "PixelSize_um": 0.65}
    path = tmp_path / "run_MMStack_Pos0.ome.tif"
    write_micro_manager(path, images(), [(0, 0, frame, 0) for frame in range(6)], summary)
    np.testing.assert_array_equal(read_all(path), images())
    with open_stack(tmp_path) as stack:
        assert stack.metadata == Metadata("Micro-Manager", pixel_size_um=0.65)


@pytest.mark.parametrize("planned", [6, 1000])
def test_micro_manager_stack_split_over_files(tmp_path, planned):
    summary = {"Frames": planned, "Slices": 1, "Channels": 1, "Positions": 1}
    for name, frames in (("run_MMStack_Pos0.ome.tif", range(4)), ("run_MMStack_Pos0_1.ome.tif", range(4, 6))):
        write_micro_manager(
            tmp_path / name, images()[frames], [(0, 0, frame, 0) for frame in frames], summary
        )
    np.testing.assert_array_equal(read_all(tmp_path), images())
    with open_stack(tmp_path) as stack:
        assert ["6 of the 1000 frames" in text for text in stack.warnings] == [True] * (planned > 6)


def test_micro_manager_run_stopped_early(tmp_path):
    summary = {"Frames": 1000, "Slices": 1, "Channels": 1, "Positions": 1}
    path = tmp_path / "run_MMStack_Pos0.ome.tif"
    write_micro_manager(path, images(), [(0, 0, frame, 0) for frame in range(6)], summary)
    np.testing.assert_array_equal(read_all(path), images())


@pytest.mark.parametrize("suffix", ["png", "bmp", "PNG"])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P"])
def test_folders_of_8_bit_pictures(tmp_path, suffix, mode):
    stack = images(dtype=np.uint8)
    for index, image in enumerate(stack):
        picture = Image.fromarray(255 - image if mode == "P" else image).convert(mode)
        if mode == "P":
            picture.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
        picture.save(tmp_path / f"{index}.{suffix}")
    np.testing.assert_array_equal(read_all(tmp_path), stack, strict=True)


@pytest.mark.parametrize("channels", [1, 3])
def test_16_bit_png_keeps_all_its_bits(tmp_path, channels):
    for index, image in enumerate(images()):
        pixels = np.repeat(image[..., None], channels, axis=2).squeeze()
        (tmp_path / f"{index}.png").write_bytes(imagecodecs.png_encode(pixels))
    np.testing.assert_array_equal(read_all(tmp_path), images(), strict=True)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize("count", [1, 6])
def test_grey_saved_as_rgb_tiff(tmp_path, planar, count):
    rgb = np.stack([images(count)] * 3, axis=-1 if planar == "contig" else 1)
    tifffile.imwrite(tmp_path / "a.tif", rgb, photometric="rgb", planarconfig=planar)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), images(count))


def test_an_image_tinted_green_is_grey(tmp_path):
    rgb = np.zeros((*images().shape, 3), np.uint16)
    rgb[..., 1] = images()
    tifffile.imwrite(tmp_path / "a.tif", rgb, photometric="rgb")
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), images())


def test_palettes(tmp_path):
    stack = images(dtype=np.uint8)
    reversed_grey = np.tile(np.arange(255, -1, -1, dtype=np.uint16) * 257, (3, 1))
    write_pages(tmp_path / "indexed.tif", 255 - stack, colormap=reversed_grey)
    np.testing.assert_array_equal(read_all(tmp_path / "indexed.tif"), stack)
    fire = np.random.default_rng(0).integers(0, 65536, (3, 256), dtype=np.uint16)
    tifffile.imwrite(tmp_path / "lut.tif", stack, imagej=True, colormap=fire, metadata={"axes": "TYX"})
    np.testing.assert_array_equal(read_all(tmp_path / "lut.tif"), stack)


@pytest.mark.parametrize(
    "change",
    [np.asfortranarray, lambda a: a.astype(">u2"), lambda a: np.stack([a] * 3, -1), lambda a: a[:, None]],
    ids=["column-major", "big-endian", "RGB", "axis of one"],
)
def test_npy_layouts(tmp_path, change):
    np.save(tmp_path / "a.npy", change(images()))
    np.testing.assert_array_equal(read_all(tmp_path / "a.npy"), images(), strict=True)


def test_a_pickle_in_an_npy_file_is_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}, {}]], object))
    with pytest.raises(InputError, match="object values, not grey levels"):
        open_stack(tmp_path / "a.npy")


def test_the_content_decides_the_format(tmp_path):
    Image.fromarray(images(dtype=np.uint8)[0]).save(tmp_path / "a.tif", format="png")
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), images(dtype=np.uint8)[:1])


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((5, 2, 8, 8), {"imagej": True, "metadata": {"axes": "TCYX"}}, "5 time points × 2 channels"),
        ((2, 8, 8), {"ome": True, "metadata": {"axes": "CYX"}}, "2 channels"),
        ((5, 2, 8, 8), {"imagej": True, "metadata": {"axes": "TZYX"}}, "5 time points × 2 z planes"),
        ((5, 8, 8, 3), {"photometric": "rgb"}, "red, green and blue differ"),
    ],
)
def test_ambiguous_tiffs_are_named(tmp_path, shape, options, message):
    tifffile.imwrite(tmp_path / "a.tif", images(shape[0], shape[1:], np.uint8), **options)
    with pytest.raises(InputError, match=rf"a\.tif.*{message}"):
        read_all(tmp_path / "a.tif")


def test_several_stage_positions_are_named(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for _ in range(2):
            file.write(images(), metadata={"axes": "TYX"})
    with pytest.raises(InputError, match="2 separate series"):
        open_stack(tmp_path / "a.ome.tif")


def imagej(unit, per_unit, **notes):
    return {"imagej": True, "resolution": per_unit, "metadata": {"axes": "ZYX", "unit": unit, **notes}}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (imagej("um", (1 / 0.65,) * 2, spacing=2, finterval=0.04), Metadata("ImageJ", 0.65, 2, 0.04)),
        (imagej("\\u00B5m", (2, 2)), Metadata("ImageJ", 0.5)),
        (
            imagej("mm", (2000, 2000), spacing=0.002, finterval=40, tunit="ms"),
            Metadata("ImageJ", 0.5, 2, 0.04),
        ),
        (imagej("micron", (2, 1), spacing=2), Metadata("ImageJ", None, 2)),
        (imagej("pixel", (1, 1), spacing=1), Metadata()),
        (imagej("inch", (72, 72)), Metadata()),
        (imagej("um", (2, 2), spacing="wide"), Metadata()),
        ({"resolution": (96, 96), "resolutionunit": "INCH"}, Metadata()),
        (
            {
                "ome": True,
                "metadata": {
                    "axes": "ZYX",
                    "PhysicalSizeX": 650,
                    "PhysicalSizeXUnit": "nm",
                    "PhysicalSizeZ": 2,
                },
            },
            Metadata("OME", 0.65, 2),
        ),
    ],
)
def test_scales_from_metadata(tmp_path, options, expected):
    tifffile.imwrite(tmp_path / "a.tif", images(), **options)
    with open_stack(tmp_path / "a.tif") as stack:
        assert stack.metadata == expected


def test_vendor_tags_are_not_logged_but_others_still_get_their_log(tmp_path, caplog):
    write_pages(tmp_path / "a.tif", images(), extratags=[(5031, 2, 0, b"\x81\x12\x08\x8d\x81\x81", False)])
    caplog.set_level(logging.DEBUG)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), images())
    assert not caplog.records
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.pages.first.tags[5031].value
    assert caplog.records


def test_an_open_stack_can_be_sent_to_a_worker(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", images())
    with open_stack(tmp_path / "a.tif") as stack, pickle.loads(pickle.dumps(stack)) as copy:
        np.testing.assert_array_equal(copy[-1], images()[-1])
        with pytest.raises(IndexError):
            copy[6]


@given(
    count=st.integers(1, 7),
    shape=st.tuples(st.integers(5, 20), st.integers(5, 20)),
    options=st.sampled_from([options for name, options in TIFFS.items() if "channels" not in name]),
    data=st.data(),
)
def test_any_image_can_be_read_in_any_order(tmp_path_factory, count, shape, options, data):
    path, expected = tmp_path_factory.mktemp("any") / "a.tif", images(count, shape)
    axes = {"metadata": {"axes": "TYX"}} if options.get("truncate") else {}
    tifffile.imwrite(path, expected, photometric="minisblack", **options, **axes)
    with open_stack(path) as stack:
        for index in data.draw(st.permutations(range(count))):
            np.testing.assert_array_equal(stack[index], expected[index])
