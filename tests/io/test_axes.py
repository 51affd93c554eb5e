"""A file with several channels, positions or planes is refused with its axes, until one is picked."""

import itertools
import json

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from rtgdpt.errors import InputError
from rtgdpt.io.axes import parse_pick
from rtgdpt.io.colour import from_bayer
from rtgdpt.io.scan import open_scan
from rtgdpt.io.stack import open_stack
from tests.support.tiffs import images, read_all, write_micro_manager, write_ndtiff

NAMES = {"T": "time", "Z": "z", "C": "channel", "R": "position", "A": "angle"}


def block(*sizes):
    return images(int(np.prod(sizes))).reshape(*sizes, 20, 28)


@given(st.permutations(list(NAMES)), st.lists(st.integers(2, 5), min_size=1, max_size=3), st.data())
def test_any_layout_gives_the_images_that_were_picked(tmp_path_factory, codes, sizes, data):
    path, whole = tmp_path_factory.mktemp("axes") / "a.tif", block(*sizes)
    codes = codes[: len(sizes)]
    tifffile.imwrite(path, whole, photometric="minisblack", metadata={"axes": "".join(codes) + "YX"})
    kept = next((code for code in codes if code in "TZ"), None)
    at = [
        slice(None) if code == kept else data.draw(st.integers(0, size - 1))
        for code, size in zip(codes, sizes, strict=True)
    ]
    pick = {NAMES[code]: place for code, place in zip(codes, at, strict=True) if code != kept}
    np.testing.assert_array_equal(read_all(path, **pick), whole[tuple(at)].reshape(-1, 20, 28))
    if pick:
        with pytest.raises(InputError) as refusal:
            open_stack(path)
        for code, size in zip(codes, sizes, strict=True):
            assert f"{NAMES[code]} 0 to {size - 1}" in str(refusal.value)


@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.parametrize("axes", ["RYX", "PYX", "MYX"])
def test_positions_are_no_frames_unless_the_user_says_so(tmp_path, axes, count):
    planar = {"photometric": "rgb", "planarconfig": "separate"} if count == 3 else {}
    tifffile.imwrite(tmp_path / "a.tif", images(count), metadata={"axes": axes}, **planar)
    with pytest.raises(InputError, match=f"{count} stage positions.*--pick position=0"):
        open_stack(tmp_path / "a.tif")
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif", position=2), images(count)[2:3])
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif", position="all"), images(count))


def test_channels_by_name_however_many(tmp_path):
    names = ["DAPI", "GFP", "RFP", "Cy5", "Phase"]
    tifffile.imwrite(tmp_path / "a.ome.tif", images(5), metadata={"axes": "CYX", "Channel": {"Name": names}})
    with pytest.raises(InputError, match=r"channel 0 to 4 \(DAPI, GFP, RFP, Cy5, Phase\)"):
        open_stack(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(read_all(tmp_path / "a.ome.tif", c="gfp"), images(5)[1:2])
    for pick, message in (({"channel": 5}, "no channel 5. Pick from"), ({"angle": 1}, "no axis angle")):
        with pytest.raises(InputError, match=message):
            open_stack(tmp_path / "a.ome.tif", {"channel": 0} | pick)


def test_two_channels_within_each_pixel(tmp_path):
    pairs = np.moveaxis(block(5, 2), 1, -1)
    options = {"photometric": "minisblack", "planarconfig": "contig", "metadata": {"axes": "TYXC"}}
    tifffile.imwrite(tmp_path / "a.tif", pairs, **options)
    with pytest.raises(InputError, match="2 channels"):
        open_stack(tmp_path / "a.tif")
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif", channel=1), pairs[..., 1])


@pytest.mark.parametrize(
    "about", [lambda k: {"Name": f"Pos{k}"}, lambda k: {"Plane": {"PositionX": [100.0 * k]}}]
)
def test_ome_images_of_one_plane_each(tmp_path, about):
    for name, notes in (("frames.ome.tif", lambda k: {}), ("places.ome.tif", about)):
        with tifffile.TiffWriter(tmp_path / name) as file:
            for k, image in enumerate(images()):
                file.write(image, metadata={"axes": "YX", **notes(k)})
    np.testing.assert_array_equal(read_all(tmp_path / "frames.ome.tif"), images())
    with pytest.raises(InputError, match=r"6 (separate series|stage positions)"):
        open_stack(tmp_path / "places.ome.tif")
    np.testing.assert_array_equal(read_all(tmp_path / "places.ome.tif", position=4), images()[4:5])


@pytest.mark.parametrize(
    "options",
    [
        lambda k: {"metadata": {"position": k}},
        lambda k: {"metadata": None, "extratags": [(51123, 2, 0, json.dumps({"PositionIndex": k}), False)]},
    ],
)
def test_pages_that_each_name_their_position(tmp_path, options):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for number, image in enumerate(images(5)):
            file.write(image, **options(number % 2))
    with pytest.raises(InputError, match="2 stage positions"):
        open_stack(tmp_path)
    np.testing.assert_array_equal(read_all(tmp_path, position=1), images(5)[1::2])


def test_what_may_be_several_sequences_is_a_warning(tmp_path):
    with tifffile.TiffWriter(tmp_path / "arrays.tif") as file:
        for _ in range(2):
            file.write(images())
    tifffile.imwrite(tmp_path / "channels.tif", images(), imagej=True)
    planes = {"PositionX": [0.0, 500.0] * 3}
    tifffile.imwrite(tmp_path / "leaps.tif", images(), ome=True, metadata={"axes": "TYX", "Plane": planes})
    for name in ("arrays", "channels", "leaps"):
        with open_stack(tmp_path / f"{name}.tif") as stack:
            assert name in stack.warnings[0].split(".tif")[1]


def test_a_series_has_its_own_size_and_scale(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(images(5, (8, 8)), metadata={"axes": "TYX", "PhysicalSizeX": 4})
        file.write(images(), metadata={"axes": "TYX", "PhysicalSizeX": 0.5})
    with open_stack(tmp_path / "a.ome.tif", {"series": 1}) as stack:
        np.testing.assert_array_equal(list(stack), images())
        assert stack.metadata.pixel_size_um == 0.5


def test_micro_manager_positions_in_a_file_each(tmp_path):
    summary = {"Frames": 3, "Slices": 1, "Channels": 1, "Positions": 2}
    for position, stack in enumerate(block(2, 3)):
        path = tmp_path / f"run_MMStack_Pos{position}.ome.tif"
        write_micro_manager(path, stack, [(0, 0, frame, position) for frame in range(3)], summary)
    with pytest.raises(InputError, match="2 stage positions"):
        open_stack(tmp_path)
    np.testing.assert_array_equal(read_all(tmp_path, position=1), block(2, 3)[1])


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize(
    ("axis", "values"), [("position", [0, 1]), ("position", ["A1", "B1"]), ("laser", [-1, 3])]
)
def test_ndtiff_axes_have_any_name(tmp_path, axis, values, indexed):
    points = [{"time": t, axis: value} for t, value in itertools.product(range(3), values)]
    write_ndtiff(tmp_path, images(), points, per_file=4 if indexed else 6)
    if not indexed:
        (tmp_path / "NDTiff.index").unlink()
    with pytest.raises(InputError, match=f"{axis} 0 to 1"):
        open_stack(tmp_path)
    np.testing.assert_array_equal(read_all(tmp_path, **{axis: 1}), images()[1::2])


def test_a_cut_or_missing_file_of_an_ndtiff_set(tmp_path):
    write_ndtiff(tmp_path, images(), [{"time": t} for t in range(6)], per_file=4)
    last = tmp_path / "run_NDTiffStack_1.tif"
    for spoil in (lambda: last.write_bytes(last.read_bytes()[:2000]), last.unlink):
        spoil()
        with pytest.raises(InputError, match=r"Stack_1\.tif is truncated"):
            open_stack(tmp_path)


@pytest.mark.parametrize(
    ("options", "channels"),
    [
        ({"description": "state.configName='a'\rstate.acq.numberOfChannelsSave=1\r"}, 1),
        ({"description": "state.configName='a'\rstate.acq.numberOfChannelsSave=2\r"}, 2),
        ({"software": "SI.LINE_FORMAT_VERSION = 1\nSI.hChannels.channelSave = [1;3]\n"}, 2),
    ],
)
def test_scanimage_keeps_its_last_frame_and_its_channels_apart(tmp_path, options, channels):
    whole = images(30, dtype=np.int16)
    for part in range(3):
        with tifffile.TiffWriter(tmp_path / f"run_{part}.tif") as file:
            for image in whole[10 * part : 10 * part + 10]:
                file.write(image, metadata=None, contiguous=False, **options)
    np.testing.assert_array_equal(read_all(tmp_path, channel=channels - 1), whole[channels - 1 :: channels])
    if channels > 1:
        with pytest.raises(InputError, match="2 channels"):
            open_stack(tmp_path)


def test_a_scan_from_one_channel_of_a_hyperstack(tmp_path):
    whole = block(2, 4, 3)
    tifffile.imwrite(tmp_path / "a.tif", whole, imagej=True, metadata={"axes": "TZCYX"})
    with pytest.raises(InputError, match="Choose with --pick channel=0, or"):
        open_scan(tmp_path / "a.tif", 1)
    for pick, planes in (({}, whole[:, :, 2].mean(axis=0)), ({"time": 1}, whole[1, :, 2])):
        with open_scan(tmp_path / "a.tif", 1, pick={"channel": 2} | pick) as scan:
            np.testing.assert_allclose(list(scan), planes)


def test_unnamed_axes_go_by_their_place(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(block(2, 5)))
    with pytest.raises(InputError, match="--pick axis0=0,"):
        open_stack(tmp_path / "a.npy")
    np.testing.assert_array_equal(read_all(tmp_path / "a.npy", axis0=1), block(2, 5)[1])


def test_colour(tmp_path):
    rgb = np.moveaxis(block(5, 3), 1, -1)
    tifffile.imwrite(tmp_path / "a.tif", rgb, photometric="rgb")
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif", color="Blue"), rgb[..., 2])
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif", colour="gray"), rgb.mean(axis=-1).round())
    with pytest.raises(InputError, match="no colour pink"):
        open_stack(tmp_path / "a.tif", {"colour": "pink"})


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize("shift", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_a_bayer_mosaic_leaves_no_pattern_and_moves_nothing(shift, dtype):
    gains = np.roll(np.tile([[1.0, 0.6], [0.6, 0.2]], (16, 16)), shift, (0, 1))
    assert (from_bayer((60_000 * gains).astype(dtype)) == 36_000).all()
    y, x = np.mgrid[:32, :32]
    grey = from_bayer((60_000 * gains * np.exp(-((x - 15.3) ** 2 + (y - 16.1) ** 2) / 18)).astype(dtype))
    centre = [np.average(axis, weights=grey) for axis in (x, y)]
    np.testing.assert_allclose(centre, [15.3, 16.1], atol=0.005)


def test_the_flag():
    assert parse_pick(["C=GFP, bright", "t=1,Z=2"]) == {"channel": "GFP, bright", "time": "1", "z": "2"}
    for words in (["channel"], ["=1"], ["z=1", "plane=2"]):
        with pytest.raises(InputError, match="--pick"):
            parse_pick(words)
