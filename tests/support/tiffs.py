"""Image files as other programs write them."""

import json
import struct

import numpy as np
import tifffile

from rtgdpt.io.stack import open_stack


def images(count=6, shape=(20, 28), dtype=np.uint16, seed=0):
    top = 256 if np.dtype(dtype).itemsize == 1 else 2048 if dtype == np.float16 else 30_000
    return np.random.default_rng(seed).integers(1, top, (count, *shape)).astype(dtype)


def read_all(source, **pick):
    with open_stack(source, pick) as stack:
        found = np.array(list(stack))
        assert found.shape == (len(stack), *stack.shape)
        assert found.dtype == stack.dtype
        return found


def write_pages(path, stack, **options):
    """One page after another, with no description, as camera programs do."""
    with tifffile.TiffWriter(path) as file:
        for image in stack:
            file.write(image, metadata=None, **options)


def write_ome_set(folder, stack, per_file):
    """One OME series that runs through several files, each with the whole description."""
    count, height, width = stack.shape
    names = [f"set_{index}.ome.tif" for index in range(count // per_file)]
    data = "".join(
        f'<TiffData FirstZ="{z}" IFD="{z % per_file}" PlaneCount="1">'
        f'<UUID FileName="{names[z // per_file]}">urn:uuid:{z // per_file}</UUID></TiffData>'
        for z in range(count)
    )
    for index, name in enumerate(names):
        description = (
            '<?xml version="1.0" encoding="UTF-8"?>'
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{index}">'
            f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="{width}" '
            f'SizeY="{height}" SizeZ="{count}" SizeC="1" SizeT="1" PhysicalSizeZ="2">'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{data}</Pixels></Image></OME>'
        )
        part = stack[index * per_file : (index + 1) * per_file]
        tifffile.imwrite(
            folder / name, part, description=description, metadata=None, photometric="minisblack"
        )
    return [folder / name for name in names]


def write_micro_manager(path, stack, indices, summary, z_um=None, t_ms=None):
    """A Micro-Manager image stack file, byte by byte. `indices` are each image's channel, slice, frame and
    position, in the order of acquisition."""
    text = json.dumps(
        {"MicroManagerVersion": "2.0.3", "Prefix": path.name.split("_MMStack")[0], **summary}
    ).encode()
    text += b" " * (len(text) % 2)
    index_at = 40 + len(text)
    first = at = index_at + 8 + 20 * len(stack)
    index, pages = b"", b""
    for number, (image, place) in enumerate(zip(stack, indices, strict=True)):
        own = {"ZPositionUm": z_um[number]} if z_um is not None else {"Camera": "Demo"}
        own |= {"ElapsedTime-ms": str(t_ms[number])} if t_ms is not None else {}
        notes = json.dumps(own).encode().ljust(63) + b"\0"
        pixels_at = at + 2 + 13 * 12 + 4
        end = pixels_at + image.nbytes + len(notes)
        height, width = image.shape
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [(273, 4, 1, pixels_at), (277, 3, 1, 1), (278, 3, 1, height), (279, 4, 1, image.nbytes)]
        tags += [
            (282, 4, 1, 1),
            (283, 4, 1, 1),
            (296, 3, 1, 1),
            (51123, 2, len(notes), pixels_at + image.nbytes),
        ]
        pages += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        pages += (
            struct.pack("<I", end if number < len(stack) - 1 else 0) + image.astype("<u2").tobytes() + notes
        )
        index += struct.pack("<5I", *place, at)
        at = end
    header = struct.pack(
        "<2sH9I", b"II", 42, first, 54773648, index_at, 483765892, 0, 99384722, 0, 2355492, len(text)
    )
    path.write_bytes(header + text + struct.pack("<II", 3453623, len(stack)) + index + pages)


def write_ndtiff(folder, stack, points, t_ms=None, per_file=100):
    """An NDTiff 3 set, byte by byte. `points` are each image's coordinates."""
    summary = json.dumps({"PixelSize_um": 0.5}).encode().ljust(32)
    index = b""
    for first in range(0, len(stack), per_file):
        name = f"run_NDTiffStack{f'_{first // per_file}' if first else ''}.tif"
        data = struct.pack("<2sH6I", b"II", 42, 60, 483729, 3, 3, 2355492, len(summary)) + summary
        numbers = range(first, min(first + per_file, len(stack)))
        for number in numbers:
            image, (height, width) = stack[number].astype("<u2"), stack.shape[1:]
            own = {"Axes": points[number]} | ({} if t_ms is None else {"ElapsedTime-ms": t_ms[number]})
            notes = json.dumps(own).encode().ljust(200)
            pixels_at = len(data) + 2 + 10 * 12 + 4
            notes_at = pixels_at + image.nbytes
            tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
            tags += [(273, 4, 1, pixels_at), (277, 3, 1, 1), (278, 3, 1, height), (279, 4, 1, image.nbytes)]
            tags += [(51123, 2, len(notes), notes_at)]
            data += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
            data += struct.pack("<I", 0 if number == numbers[-1] else notes_at + len(notes))
            data += image.tobytes() + notes
            for text in (json.dumps(points[number]).encode(), name.encode()):
                index += struct.pack("<I", len(text)) + text
            index += struct.pack("<8I", pixels_at, width, height, 1, 0, notes_at, len(notes), 0)
        (folder / name).write_bytes(data)
    (folder / "NDTiff.index").write_bytes(index)
