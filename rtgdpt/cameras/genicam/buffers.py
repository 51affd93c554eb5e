"""What a GenTL buffer says about itself. Producers may leave out any of it."""

from typing import Any

from genicam import gentl
from numpy.typing import NDArray

from rtgdpt.cameras.genicam.pixels import PixelFormat, decode, image_bytes
from rtgdpt.errors import InputError

_PAYLOAD = gentl.PAYLOADTYPE_INFO_IDS
_PLAIN_IMAGE = (None, _PAYLOAD.PAYLOAD_TYPE_IMAGE, _PAYLOAD.PAYLOAD_TYPE_CHUNK_DATA)


def optional(module: Any, name: str) -> Any:
    try:
        return getattr(module, name)
    except gentl.GenericException:
        return None


def camera_time_ns(buffer: Any, ticks_per_s: int | None) -> int | None:
    """None where harvesters would make up a time of 0 or a tick rate of 1 GHz."""
    if stamp_ns := optional(buffer, "timestamp_ns"):
        return int(stamp_ns)
    ticks = optional(buffer, "timestamp")
    return int(ticks) * 10**9 // ticks_per_s if ticks and ticks_per_s else None


def read_image(buffer: Any, form: PixelFormat, out: NDArray[Any]) -> bool:
    """Decode the buffer into `out`. False if it holds only part of the image."""
    payload = optional(buffer, "payload_type")
    if payload not in _PLAIN_IMAGE:
        kind = {int(each): each.name.removeprefix("PAYLOAD_TYPE_") for each in _PAYLOAD}.get(payload, payload)
        raise InputError(
            f"the camera sends {kind} payloads, not plain images; "
            "turn off compression, multi-part and GenDC streaming in [camera.features]"
        )
    height, width = out.shape
    if optional(buffer, "pixel_format") not in (None, 0, form.code):
        raise InputError("the camera's frames are not in its PixelFormat; turn off conversion in its driver")
    if (sent := optional(buffer, "width")) not in (None, 0, width):
        raise InputError(
            f"the camera sends rows of {sent} pixels, but its Width is {width}; turn off its sequencer"
        )
    if (optional(buffer, "delivered_image_height") or optional(buffer, "height") or height) != height:
        return False
    padding = optional(buffer, "padding_x") or 0
    data = memoryview(buffer.raw_buffer)[
        optional(buffer, "image_offset") or 0 : optional(buffer, "size_filled") or None
    ]
    if len(data) < image_bytes(form, (height, width), padding):
        return False
    big_endian = optional(buffer, "pixel_endianness") == gentl.PIXELENDIANNESS_IDS.PIXELENDIANNESS_BIG
    decode(data, form, out, padding, big_endian)
    return True
