"""What a GenTL buffer says about itself. Producers may leave out any of it, and get some of it wrong."""

from typing import Any

from genicam import gentl
from numpy.typing import NDArray

from rtgdpt.cameras.genicam.errors import optional
from rtgdpt.cameras.genicam.pixels import BY_CODE, PixelFormat, decode, image_bytes
from rtgdpt.errors import InputError

_PAYLOAD = gentl.PAYLOADTYPE_INFO_IDS
_IMAGE_WITH_CHUNKS = 0x4001  # GigE Vision's own number, which some producers pass on
_PLAIN_IMAGE = (
    None,
    _PAYLOAD.PAYLOAD_TYPE_UNKNOWN,
    _PAYLOAD.PAYLOAD_TYPE_IMAGE,
    _PAYLOAD.PAYLOAD_TYPE_RAW_DATA,
    _PAYLOAD.PAYLOAD_TYPE_CHUNK_DATA,
    _IMAGE_WITH_CHUNKS,
)


def stamp_of(buffer: Any, ticks_per_s: int | None) -> tuple[int | None, float | None]:
    """The camera's time in ticks, and the length of one in ns, as far as known. 0 stands for no stamp."""
    if stamp_ns := optional(buffer, "timestamp_ns"):
        return int(stamp_ns), 1.0
    return int(optional(buffer, "timestamp") or 0) or None, 1e9 / ticks_per_s if ticks_per_s else None


def read_image(buffer: Any, form: PixelFormat, out: NDArray[Any]) -> bool:
    """Decode the buffer into `out`. False if it holds only part of the image."""
    payload = optional(buffer, "payload_type")
    if payload not in _PLAIN_IMAGE:
        kind = {int(each): each.name.removeprefix("PAYLOAD_TYPE_") for each in _PAYLOAD}.get(payload, payload)
        raise InputError(
            f"the camera sends {kind} payloads, not plain images; "
            "turn off compression, multi-part and GenDC streaming in [camera.features]"
        )
    if _is_converted(optional(buffer, "pixel_format") or 0, form):
        raise InputError("the camera's frames are not in its PixelFormat; turn off conversion in its driver")
    height, width = out.shape
    padding = optional(buffer, "padding_x") or 0
    data = memoryview(buffer.raw_buffer)[
        optional(buffer, "image_offset") or 0 : optional(buffer, "size_filled") or None
    ]
    needed = image_bytes(form, (height, width), padding)
    # A buffer may claim more rows or columns than it has bytes for; the camera's own features are then right.
    sent = optional(buffer, "width") or width
    if sent < width or (sent > width and len(data) != needed):
        raise InputError(
            f"the camera sends rows of {sent} pixels, but its Width is {width}; turn off its sequencer"
        )
    rows = optional(buffer, "delivered_image_height") or optional(buffer, "height") or height
    if rows < height or len(data) < needed:
        return False
    big_endian = optional(buffer, "pixel_endianness") == gentl.PIXELENDIANNESS_IDS.PIXELENDIANNESS_BIG
    decode(data, form, out, padding, big_endian)
    return True


def _is_converted(code: int, form: PixelFormat) -> bool:
    """A number that is not of the standard's form is the maker's own, and says nothing."""
    if sent := BY_CODE.get(code):
        return (sent.bits, sent.packing) != (form.bits, form.packing)
    return code >> 24 in (1, 2) and code >> 16 & 0xFF != form.bits
