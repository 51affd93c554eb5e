"""Missing, truncated, wrong-sized and absurd files are refused by name, and never read in part."""

import struct
import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from rtgdpt.errors import InputError
from rtgdpt.io.stack import open_stack
from tests.support.tiffs import images, read_all, write_ome_set, write_pages

WRITERS = {
    "shaped.tif": lambda path: tifffile.imwrite(path, images()),
    "pages.tif": lambda path: write_pages(path, images()),
    "lzw.tif": lambda path: write_pages(path, images(), compression="lzw"),
    "imagej.tif": lambda path: tifffile.imwrite(path, images(), imagej=True),
    "one-page.tif": lambda path: tifffile.imwrite(path, images(), imagej=True, truncate=True),
    "big.tif": lambda path: tifffile.imwrite(path, images(), bigtiff=True, compression="zlib"),
    "set.ome.tif": lambda path: tifffile.imwrite(path, images(), metadata={"axes": "TYX"}),
    "a.npy": lambda path: np.save(path, images()),
    "a.png": lambda path: Image.fromarray(images()[0]).save(path),
    "a.bmp": lambda path: Image.fromarray(images(dtype=np.uint8)[0]).save(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_is_refused_or_still_whole(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    data, whole = path.read_bytes(), read_all(path)
    refusals = []
    for length in [*range(10), *range(10, len(data), 53)]:
        path.write_bytes(data[:length])
        try:
            np.testing.assert_array_equal(read_all(path), whole, err_msg=f"cut at {length}")
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 0.8 * len(data) / 53
    assert all(name in refusal for refusal in refusals)


@given(
    st.sampled_from(list(WRITERS)), st.lists(st.tuples(st.integers(0, 300), st.integers(0, 255)), max_size=6)
)
def test_a_damaged_header_never_gives_a_traceback(tmp_path_factory, name, changes):
    path = tmp_path_factory.mktemp("damaged") / name
    WRITERS[name](path)
    data = bytearray(path.read_bytes())
    for place, value in changes:
        data[place] = value
    path.write_bytes(data)
    try:
        outcome = read_all(path).ndim == 3
    except InputError as error:
        outcome = name in str(error)
    assert outcome


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gone.tif", "no such file or folder"),
        ("x" * 5000, "no such file or folder"),
        ("*.tiff", "no TIFF, PNG"),
        ("notes", "no TIFF, PNG"),
        ("empty.tif", "is empty"),
        ("notes/a.doc", "is not a TIFF"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_there(tmp_path, name, message):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "a.doc").write_bytes(b"Dear diary")
    (tmp_path / "empty.tif").touch()
    with pytest.raises(InputError, match=message):
        open_stack(tmp_path / name)


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (images(1, (20, 30)), "30 × 20 px, uint16, but 1.tif is 28 × 20"),
        (images(1, dtype=np.uint8), "uint8, but"),
    ],
)
def test_an_odd_file_in_a_folder(tmp_path, odd, message):
    write_pages(tmp_path / "1.tif", images(1))
    write_pages(tmp_path / "2.tif", odd)
    with pytest.raises(InputError, match=rf"2\.tif is .*{message}"):
        open_stack(tmp_path)


def test_an_odd_page_in_a_file(tmp_path):
    write_pages(tmp_path / "a.tif", [*images(2), images(1, (9, 9))[0], *images(2)])
    with pytest.raises(InputError, match="mixes images"):
        open_stack(tmp_path / "a.tif")


def test_a_missing_file_of_an_ome_set(tmp_path):
    write_ome_set(tmp_path, images(), per_file=2)[1].unlink()
    with pytest.raises(InputError, match="a file of its set"):
        open_stack(tmp_path)


def test_a_file_that_goes_while_the_stack_is_open(tmp_path):
    for name in "123":
        write_pages(tmp_path / f"{name}.tif", images(1))
    with open_stack(tmp_path) as stack:
        (tmp_path / "2.tif").unlink()
        with pytest.raises(InputError, match=r"2\.tif cannot be read"):
            stack[1]


def test_nan_pixels(tmp_path):
    stack = images(dtype=np.float32)
    stack[2, 3, 4] = np.nan
    np.save(tmp_path / "a.npy", stack)
    with pytest.raises(InputError, match="image 2 holds NaN"):
        read_all(tmp_path / "a.npy")


def wide_tiff(path):
    write_pages(path, images(1))
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["ImageWidth"].overwrite(2**31)


def described(description):
    return lambda path: tifffile.imwrite(path, images(1)[0], description=description, metadata=None)


def long_ome(path):
    tifffile.imwrite(path, images(), ome=True, metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="6"', 'SizeT="4000000000"'))


def patched(name, place, layout):
    def write(path):
        WRITERS[name](path.with_name(name))
        data = bytearray(path.with_name(name).read_bytes())
        struct.pack_into(layout, data, place, 1_000_000, 1_000_000)
        path.write_bytes(data)

    return write


def huge_npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<u2", "fortran_order": False, "shape": (10**12, 9, 9)}
        )


@pytest.mark.parametrize(
    "write",
    [
        wide_tiff,
        described("ImageJ=1.54f\nimages=2000000000\nframes=2000000000\n"),
        described('{"shape": [2000000000, 20, 28]}'),
        long_ome,
        patched("a.png", 16, ">II"),
        patched("a.bmp", 18, "<ii"),
        huge_npy,
    ],
)
def test_absurd_sizes_are_refused_before_anything_is_allocated(tmp_path, write):
    write(tmp_path / "claim")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"claims .* the limit is"):
            open_stack(tmp_path / "claim")
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
