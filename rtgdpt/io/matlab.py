"""MATLAB's .mat files: version 7.3 through h5py, earlier ones through SciPy."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.images import decoding, require

MAX_BYTES = 512 << 20
_MAX_DEPTH = 4
_ITEM_BYTES = 4096  # what an array counts for at least, which bounds their number


def read_variables(path: Path, fields: Collection[str]) -> dict[str, Any]:
    """Structs become dicts, and cell arrays lists. Fields that are not named in `fields` may be left out."""
    from scipy.io import loadmat

    with decoding(path), path.open("rb") as file, warnings.catch_warnings():
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(path)
        if file.read(10) == b"MATLAB 7.3":
            h5py = require("h5py", path, "in MATLAB's 7.3 format")
            with h5py.File(path, "r", locking=False) as root:
                reader = _Reader(path, root, fields)
                structs = [name for name in root if name[0] != "#" and hasattr(root[name], "keys")]
                return {name: reader.value(root[name]) for name in root if name in (*structs, *fields)}
        file.seek(0)
        warnings.simplefilter("ignore")  # about MATLAB objects, such as tables, that are not needed
        return dict(loadmat(file, simplify_cells=True))


class _Reader:
    """Counts what it unpacks, as a small compressed file can hold any amount."""

    def __init__(self, path: Path, root: Any, fields: Collection[str]) -> None:
        self._path, self._root, self._fields = path, root, fields
        self._bytes = 0

    def value(self, item: Any, depth: int = 0) -> Any:
        self._bytes += max(getattr(item, "nbytes", 0), _ITEM_BYTES)
        if self._bytes > MAX_BYTES:
            raise _too_large(self._path)
        if depth > _MAX_DEPTH:
            return None
        if hasattr(item, "keys"):
            return {name: self.value(item[name], depth + 1) for name in item if name in self._fields}
        if item.attrs.get("MATLAB_empty"):
            return np.empty(0)
        array = np.asarray(item[()]).T  # MATLAB's first index is the fastest.
        if array.dtype == object:
            return [self.value(self._root[cell], depth + 1) for cell in array.ravel("F")]
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, array.ravel()))
        return array.squeeze()


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} is over the limit of {MAX_BYTES >> 20} MiB. Save the model on its own.")
