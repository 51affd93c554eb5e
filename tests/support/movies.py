"""Movies and vendors' files, written to their formats."""

import struct
from fractions import Fraction

import numpy as np
import pytest


def write_video(path, stack, codec="ffv1", form="gray", rate=25, ticks=None, muxing=None, **options):
    av = pytest.importorskip("av")
    source = "rgb24" if stack.ndim == 4 else "gray16le" if stack.dtype == np.uint16 else "gray"
    with av.open(str(path), "w", options=muxing or {}) as file:
        stream = file.add_stream(codec, rate=rate, options=options)
        stream.height, stream.width, stream.pix_fmt = *stack.shape[1:3], form
        for number, image in enumerate(stack):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), source)
            frame.pts, frame.time_base = number if ticks is None else ticks[number], 1 / Fraction(rate)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())


def packed(values, bits):
    """Highest bit first, without gaps."""
    if bits % 8 == 0:
        return values.astype(f"<u{bits // 8}").tobytes()
    return np.packbits(values.reshape(-1, 1).astype(int) >> np.arange(bits)[::-1] & 1).tobytes()


def write_cine(path, stack, bits=16, rate=1000, times_s=None, mosaic=False):
    count, height, width = stack.shape[:3]
    packing = {10: 256, 12: 1024}.get(bits, 0)
    stored = stack[..., ::-1] if stack.ndim == 4 else stack
    frames = [packed(image if packing else image[::-1], bits) for image in stored]
    setup = bytearray(1000)
    struct.pack_into("<2sH", setup, 140, b"ST", len(setup))
    struct.pack_into("<I", setup, 768, rate)
    blocks = struct.pack("<IHH", 8 + 4 * count, 1003, times_s is not None) + bytes(4 * count)
    if times_s is not None:
        stamps = [(1_700_000_000 << 32) + round(t_s * 2**32) for t_s in times_s]
        blocks += struct.pack(f"<IHH{count}Q", 8 + 8 * count, 1002, 0, *stamps)
    table_at = 84 + len(setup) + len(blocks)
    depth = (16 if packing else bits) * (3 if stack.ndim == 4 else 1)
    path.write_bytes(
        struct.pack("<2s3HiIiI3IQ", b"CI", 44, 2 * mosaic, 1, 0, count, 0, count, 44, 84, table_at, 0)
        + struct.pack("<IiiHHII16x", 40, width, height, 1, depth, packing, len(frames[0]))
        + setup
        + blocks
        + struct.pack(f"<{count}q", *(table_at + 8 * count + k * (8 + len(frames[0])) for k in range(count)))
        + b"".join(struct.pack("<II", 8, len(frame)) + frame for frame in frames)
    )


def write_mraw(path, stack, bits=16, **changes):
    path.write_bytes(packed(stack, bits))
    notes = {
        "Record Rate(fps)": 1000,
        "Total Frame": len(stack),
        "Color Bit": bits * (stack.ndim - 3) * 2 + bits,
    }
    notes |= {"Image Width": stack.shape[2], "Image Height": stack.shape[1], **changes}
    lines = "".join(f"{key} : {value}\r\n" for key, value in notes.items())
    path.with_suffix(".cih").write_bytes(f"#Camera Information Header\r\n{lines}".encode())


def write_czi(path, stack, points, times_s=None, zstd=False):
    """`points` are each image's coordinates, such as {"T": 0}. Pixels are 0.5 µm, planes 2 µm apart."""
    from imagecodecs import zstd_encode

    def segment(kind, content):
        return struct.pack("<16sqq", kind, len(content), len(content)) + content

    body, entries = b"", b""
    for number, (image, point) in enumerate(zip(stack, points, strict=True)):
        spans = [("X", 0, image.shape[1]), ("Y", 0, image.shape[0]), *((k, at, 1) for k, at in point.items())]
        entry = struct.pack("<2siqii6xi", b"DV", 1, 544 + len(body), 0, 6 * zstd, len(spans))
        entry += b"".join(struct.pack("<4siifi", k.encode(), at, size, 0, size) for k, at, size in spans)
        data = image.astype("<u2").tobytes()
        data = b"\3\1\1" + zstd_encode(data[::2] + data[1::2]) if zstd else data
        moment = (
            f"<AcquisitionTime>2024-05-06T07:08:{times_s[number]:010.7f}Z</AcquisitionTime>"
            if times_s
            else ""
        )
        notes = f"<METADATA><Tags>{moment}</Tags></METADATA>".encode()
        sizes = struct.pack("<iiq", len(notes), 0, len(data))
        body += segment(b"ZISRAWSUBBLOCK", sizes + entry.ljust(240, b"\0") + notes + data)
        entries += entry
    scales = "".join(
        f'<Distance Id="{axis}"><Value>{size}</Value></Distance>'
        for axis, size in zip("XYZ", (5e-7, 5e-7, 2e-6), strict=True)
    )
    text = f"<ImageDocument><Metadata><Scaling><Items>{scales}</Items></Scaling></Metadata></ImageDocument>"
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(text), 0) + text.encode())
    header = struct.pack("<ii44xqq", 1, 0, 544 + len(body) + len(metadata), 544 + len(body)).ljust(512, b"\0")
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(stack)) + entries)
    path.write_bytes(segment(b"ZISRAWFILE", header) + body + metadata + directory)


def write_hdf5(path, arrays, attributes=None, **options):
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **options)
        file[next(iter(arrays))].attrs.update(attributes or {})


def write_mat_73(path, variables):
    """Dicts as structs, object arrays as cell arrays, and every array transposed, as MATLAB has them."""
    h5py = pytest.importorskip("h5py")

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, content in value.items():
                put(item, field, content)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
        elif np.size(value) == 0:
            item, kind = group.create_dataset(name, data=[0, 0], dtype="u8"), "double"
            item.attrs["MATLAB_empty"] = np.uint8(1)
        elif np.asarray(value).dtype == object:
            cells = [[put(shelf, str(len(shelf)), cell).ref] for cell in value.ravel()]
            item, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        shelf = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:  # noqa: PTH123
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
