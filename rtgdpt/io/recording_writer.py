"""Writing a recording so that, whenever the process is killed, what is on disk can be read.

Nothing is held back in this process, and a line of the frame log is written after all that it refers to.
"""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic_core import to_json

from rtgdpt.io.atomic import atomic_path
from rtgdpt.io.images import Image
from rtgdpt.io.recording import FORMAT, FRAME_FOLDER, FRAME_LOG, MANIFEST, STATE_LOG, VERSION
from rtgdpt.io.recording_tiff import append_page, start_tiff

# Small enough for any TIFF reader, and to be opened without delay.
FILE_FRAMES = 1000
FILE_BYTES = 2**30


class RecordingWriter:
    def __init__(self, folder: Path, about: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        """Make the folder, with `files` in it. `about` goes into the manifest."""
        folder.mkdir(parents=True)
        self._folder = folder
        self._manifest = {"format": FORMAT, "version": VERSION, **about, "end": None}
        self._columns: Sequence[str] = ()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        with contextlib.ExitStack() as cleanup:
            self._frames, self._states, self._events, self._positions = (
                cleanup.enter_context(contextlib.closing(_Lines(folder / name)))
                for name in (FRAME_LOG, STATE_LOG, "events.jsonl", "positions.csv")
            )
            self._images = _Pages(folder / FRAME_FOLDER)
            self._write_manifest()
            self._cleanup = cleanup.pop_all()

    def add_frame(
        self,
        entry: Mapping[str, Any],
        image: Image | None,
        positions: Mapping[str, Sequence[float]],
        state: Mapping[str, Any],
    ) -> None:
        file, page = (None, None) if image is None else self._images.add(image)
        if state:
            self._states.add(_line({"frame": entry["frame"], **state}))
        if not self._columns:
            self._columns = tuple(positions)
            self._positions.add(",".join(("frame", *self._columns)).encode() + b"\n")
        row = ",".join((str(entry["frame"]), *("%d" if name == "id" else "%.7g" for name in self._columns)))
        rows = zip(*(positions[name] for name in self._columns), strict=True)
        self._positions.add("".join(row % values + "\n" for values in rows).encode())
        self._frames.add(_line({**entry, "file": file, "page": page}))

    def add_event(self, event: Mapping[str, Any]) -> None:
        self._events.add(_line(event))

    def _write_manifest(self) -> None:
        with atomic_path(self._folder / MANIFEST) as draft:
            draft.write_bytes(to_json(self._manifest, indent=2) + b"\n")

    def finish(self, **summary: object) -> None:
        """Note in the manifest how it ended. One that was cut off has no such note."""
        self._manifest["end"] = summary
        self._write_manifest()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()


def _line(fields: Mapping[str, Any]) -> bytes:
    return to_json(fields, inf_nan_mode="null") + b"\n"


class _Lines:
    """A text file that a failed write leaves with whole lines."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._size = 0

    def add(self, lines: bytes) -> None:
        done = 0
        try:
            while done < len(lines):
                done += self._file.write(lines[done:])
        except OSError:
            self._file.truncate(self._size)
            raise
        self._size += done

    def close(self) -> None:
        self._file.close()


class _Pages:
    """Numbered TIFF files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files = self._pages = self._link = 0
        self._name = ""

    def add(self, image: Image) -> tuple[str, int]:
        if 0 < self._pages < FILE_FRAMES and (self._pages + 1) * image.nbytes <= FILE_BYTES:
            self._link = append_page(self._folder / self._name, self._link, image)
        else:
            self._folder.mkdir(exist_ok=True)
            self._name, self._files, self._pages = f"{self._files:06d}.tif", self._files + 1, 0
            self._link = start_tiff(self._folder / self._name, image)
        self._pages += 1
        return self._name, self._pages - 1
