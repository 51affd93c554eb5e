"""Which image files a folder or a glob stands for, and in what order."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from rtgdpt.errors import InputError

FORMATS = {".tif": "TIFF", ".tiff": "TIFF", ".btf": "TIFF", ".png": "PNG", ".bmp": "BMP", ".npy": "NumPy"}
MAX_FILES = 1_000_000

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"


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
        if _suffix(name) in FORMATS and Path(name).is_file() and not Path(name).name.startswith("."):
            files.append(name)
        if len(files) > MAX_FILES:
            raise InputError(
                f"{label} has more than {MAX_FILES:,} image files, which is the limit. Split it."
            )
    if not files:
        raise InputError(
            f"{label}: no TIFF, PNG, BMP or .npy file is there. "
            "Name the folder that holds the images, or save them in one of these formats."
        )
    return _in_order(label, files)


def numbering_gap(files: list[str]) -> str | None:
    """A warning if the files' numbers rise evenly but for a hole."""
    numbers = [re.findall(r"\d+", Path(file).stem)[-1:] for file in files]
    if len(files) < 5 or not all(numbers):
        return None
    steps = [int(after[0]) - int(before[0]) for before, after in pairwise(numbers)]
    usual, times = Counter(steps).most_common(1)[0]
    if usual <= 0 or min(steps) < usual or not 0.7 * len(steps) <= times < len(steps):
        return None
    at = next(index for index, step in enumerate(steps) if step != usual)
    return f"The numbers jump from {Path(files[at]).name} to {Path(files[at + 1]).name}. Is a file missing?"


def _suffix(file: str) -> str:
    return file[file.rfind(".") :].lower()


def _stem(file: str) -> str:
    return file[: file.rfind(".")].casefold().removesuffix(".ome")


def _in_order(source: str, files: list[str]) -> list[str]:
    def key(number: str) -> Callable[[str], tuple[list[str | int | float], str]]:
        def parts(file: str) -> tuple[list[str | int | float], str]:
            pieces = re.split(f"({number})", _stem(file))
            return [_value(piece) if index % 2 else piece for index, piece in enumerate(pieces)], file

        return parts

    # A hyphen is a minus sign if some names have it and others, otherwise alike, do not.
    kinds = {re.sub(r"\d+(?:[.,]\d+)?", "0", _stem(file)) for file in files}
    signed = len(kinds) > len({re.sub(_NUMBER, "0", kind) for kind in kinds})
    if signed:
        return sorted(files, key=key(_NUMBER))
    files = sorted(files, key=key(r"\d+"))
    decimal = key(r"\d+(?:[.,]\d+)?")
    for before, after in pairwise(files):
        if decimal(before)[0] > decimal(after)[0]:
            raise InputError(
                f"{source}: it is unclear whether {Path(before).name} or {Path(after).name} comes first. "
                "Give the numbers in the names the same count of digits."
            )
    return files


def _value(number: str) -> int | float:
    return int(number) if number.isdecimal() else float(number.replace(",", "."))


def _check_one_series(folder: Path, files: list[str]) -> None:
    """A stray picture taken as a plane would shift every depth after it."""
    stems = [_stem(Path(file).name) for file in files]
    kinds = [
        (re.sub(_NUMBER, "*", stem), FORMATS[_suffix(file)]) for stem, file in zip(stems, files, strict=True)
    ]
    (usual, form), times = Counter(kinds).most_common(1)[0]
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
    for label, pattern in (("channels", "channel|ch|c"), ("stage positions", "position|pos")):
        found = [match[1] for stem in stems if (match := re.search(rf"(?<![a-z])(?:{pattern})(\d+)", stem))]
        if 1 < len(set(found)) <= len(found) / 2:
            raise InputError(
                f"{folder} holds {len(set(found))} {label}, by the names of its files. "
                "Give a pattern in quotes that matches one of them, with * for the image number."
            )
