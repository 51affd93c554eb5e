import numpy as np
import pytest
from harvesters.util import pfnc
from hypothesis import given
from hypothesis import strategies as st

from rtgdpt.cameras.genicam.frame_ids import frames_between
from rtgdpt.cameras.genicam.pixels import FORMATS, MOSAICS, decode, image_bytes


def decoded(name, data, shape, **options):
    out = np.empty(shape, FORMATS[name].dtype)
    decode(data, FORMATS[name], out, **options)
    return out.tolist()


@pytest.mark.parametrize(
    ("name", "data", "values"),
    [
        ("Mono8", "01 ff", [1, 255]),
        ("Mono10", "ff03 0102", [0x3FF, 0x201]),
        ("Mono12", "bc0a 2301", [0xABC, 0x123]),
        ("Mono14", "ff3f 0120", [0x3FFF, 0x2001]),
        ("Mono16", "cdab 0180", [0xABCD, 0x8001]),
        ("Mono12p", "bc 3a 12", [0xABC, 0x123]),
        ("Mono12Packed", "ab 3c 12", [0xABC, 0x123]),
        ("Mono10p", "ff 07 00 60 55", [0x3FF, 0x001, 0x200, 0x155]),
        ("Mono10Packed", "ff 13 80", [0x3FF, 0x201]),
        ("RGB8", "ffffff 0a141f", [255, 20]),
        ("BGRa8", "000002ff 0a141e00", [1, 20]),
    ],
)
def test_bytes_worked_out_from_the_format_definitions(name, data, values):
    assert decoded(name, bytes.fromhex(data), (1, len(values))) == [values]


def test_padding_is_removed_and_the_last_row_needs_none():
    assert decoded("Mono12p", bytes.fromhex("bc0a eeee 2301"), (2, 1), padding=2) == [[0xABC], [0x123]]


def test_big_endian_pixels():
    assert decoded("Mono16", bytes.fromhex("abcd"), (1, 1), big_endian=True) == [[0xABCD]]


def test_format_numbers_are_the_standard_ones():
    codes = {name: form.code for name, form in (FORMATS | MOSAICS).items()}
    assert codes.items() <= pfnc.dict_by_names.items()


@given(
    st.sampled_from(["Mono10p", "Mono12p"]),
    st.integers(1, 5),
    st.integers(1, 9),
    st.integers(0, 3),
    st.randoms(),
)
def test_bit_streams_of_any_shape_equal_integer_arithmetic(name, height, width, padding, random):
    form = FORMATS[name]
    data = random.randbytes(image_bytes(form, (height, width), padding))
    row_bits = 8 * (-(-width * form.bits // 8) + padding) if padding else width * form.bits
    bits = int.from_bytes(data, "little")
    expected = [
        [(bits >> y * row_bits + x * form.bits) % 2**form.bits for x in range(width)] for y in range(height)
    ]
    assert decoded(name, data, (height, width), padding=padding) == expected


@pytest.mark.parametrize(
    ("earlier", "later", "between"),
    [
        (7, 8, 0),
        (7, 10, 2),
        (65535, 1, 0),
        (65535, 0, 0),
        (65534, 2, 2),
        (65535, 65536, 0),
        (2**40, 2**40 + 3, 2),
        (500, 1, 0),  # the counter was reset
        (2**40, 1, 0),
        (3, 2**40, 0),
        (0, 0, 0),  # the producer has no ids
        (60000, 60000, 0),
        (None, 9, 0),
    ],
)
def test_frames_between_ids(earlier, later, between):
    assert frames_between(earlier, later) == between
