"""Which image files a folder or a glob stands for."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rtgdpt.errors import InputError
from rtgdpt.io.formats import KNOWN
from rtgdpt.io.names import in_order, stem_of

FORMATS = {".tif": "TIFF", ".tiff": "TIFF", ".btf": "TIFF", ".png": "PNG", ".bmp": "BMP", ".npy": "NumPy"}
OTHER_FORMATS = {
    suffix: name
    for name, suffixes in {
        "JPEG": ".jpg .jpeg", "video": ".avi .mp4 .m4v .mov .mkv", "cine": ".cine", "mraw": ".mraw",
        "ND2": ".nd2", "CZI": ".czi", "HDF5": ".h5 .hdf5 .hdf",
    }.items()
    for suffix in suffixes.split()
}  # fmt: skip
"""Beside files of `FORMATS`, these are taken for previews or for the originals of an export."""
MAX_FILES = 1_000_000

_NUMBER = r"[-+−]?\d+(?:[.,]\d+)?"


Source = str | Path | Sequence[str]
"""A file, a folder, a glob, or the names that a shell made of a glob."""


def describe(source: Source) -> str:
    if isinstance(source, str | Path):
        return str(source)
    return source[0] if len(source) == 1 else f"{source[0]} and {len(source) - 1} more"


def list_images(source: Source) -> list[str]:
    """The files in natural order: 2 comes before 10. Strings, as a million Paths would weigh too much."""
    label = describe(source)
    if not isinstance(source, str | Path) and len(source) > 1:
        if odd := [name for name in source if not _exists(name)]:
            raise InputError(f"{odd[0]}: no such file. Check the name, and put a name with spaces in quotes.")
        return _images_among(label, source)
    name = os.path.expanduser(label)  # noqa: PTH111
    if _exists(Path(name, "recording.json")):
        name = str(Path(name, "frames"))
    path = Path(name)
    if not _exists(path):
        if not re.search(r"[*?[]", name):
            raise InputError(f"{label}: no such file or folder. Check the name.")
        # A folder that exists is meant literally, even with brackets in its name.
        parent = next(filter(_exists, path.parents), Path())
        return _images_among(label, _expand(parent, path.relative_to(parent)))
    if not path.is_dir():
        return [name]
    files = _images_among(label, _expand(path, "*"))
    _check_one_series(path, files)
    return files


def _exists(path: str | Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (unlike Path's, it takes a name that is too long)


def _expand(folder: Path, pattern: str | Path) -> Iterator[str]:
    return glob.iglob(str(Path(glob.escape(str(folder)), pattern)), recursive=True)  # noqa: PTH207 (gives strings)


def _images_among(label: str, names: Iterable[str]) -> list[str]:
    files = []
    for name in names:
        known = _suffix(name) in FORMATS or _suffix(name) in OTHER_FORMATS
        if known and Path(name).is_file() and not Path(name).name.startswith("."):
            files.append(name)
        if len(files) > MAX_FILES:
            raise InputError(
                f"{label} has more than {MAX_FILES:,} image files, which is the limit. Split it."
            )
    if not files:
        raise InputError(
            f"{label}: no {KNOWN} file is there. "
            "Name the folder that holds the images, or save them in one of these formats."
        )
    return in_order(label, [name for name in files if _suffix(name) in FORMATS] or files)


def passed_over(source: Source, files: list[str]) -> str | None:
    """A warning if a folder's images are outnumbered by those of a format that ranks lower."""
    folder = Path(describe(source))
    if _suffix(files[0]) not in FORMATS or not os.path.isdir(folder):  # noqa: PTH112
        return None
    others = [name for name in _expand(folder, "*") if _suffix(name) in OTHER_FORMATS]
    if len(others) <= len(files):
        return None
    return (
        f"{folder}: {len(others)} files like {Path(others[0]).name} are left out, as it also holds "
        f'{Path(files[0]).name}. To use them, give a pattern in quotes: "{folder / "*"}{_suffix(others[0])}"'
    )


def _suffix(file: str) -> str:
    return file[file.rfind(".") :].lower()


def _check_one_series(folder: Path, files: list[str]) -> None:
    """A stray picture taken as a plane would shift every depth after it."""
    stems = [stem_of(Path(file).name) for file in files]
    formats = FORMATS | OTHER_FORMATS
    kinds = [
        (re.sub(_NUMBER, "*", stem), formats[_suffix(file)]) for stem, file in zip(stems, files, strict=True)
    ]
    (usual, form), times = Counter(kinds).most_common(1)[0]
    numbers = Counter(tuple(re.findall(r"\d+", stem)) for stem in stems)
    if len(numbers) > 1 and set(numbers.values()) == {len(set(kinds))} and {form} == {f for _, f in kinds}:
        return  # Each name goes with every number: that is an axis, to be picked from.
    example = Path(files[kinds.index((usual, form))]).name
    for index, (kind, file) in enumerate(zip(kinds, files, strict=True)):
        # Many programs number the files of a series only from the second on.
        unnumbered_first = index == 0 and usual.startswith(kind[0])
        if kind[1] != form or (kind[0] != usual and times > 1 and not unnumbered_first):
            raise InputError(
                f"{folder} holds {Path(file).name} beside files like {example}, so it is unclear which "
                "belong together. Move the others away, or give a pattern in quotes: "
                f'"{folder / re.sub(_NUMBER, "*", example)}"'
            )
