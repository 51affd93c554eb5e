"""Builds the test producer and sets it up as a camera. README.md lists the faults."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from rtgdpt.io.atomic import atomic_path

SOURCES = Path(__file__).parent


def find_compiler() -> str | None:
    return shutil.which(os.environ.get("CC", "cc"))


def build(folder: Path) -> Path:
    library = folder / "built.cti"
    flags = ["-std=gnu2x", "-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-fvisibility=hidden"]
    sources = sorted(map(str, SOURCES.glob("*.c")))
    subprocess.run([find_compiler() or "cc", *flags, *sources, "-o", str(library), "-ldl"], check=True)
    return library


class Rig:
    """A copy of the producer with pictures and faults of its own."""

    def __init__(self, folder: Path, library: Path, frames: NDArray[Any]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.cti = Path(shutil.copy(library, folder / "test.cti"))
        self._faults: dict[str, int] = {}
        shutil.copy(SOURCES / "camera.xml", folder)
        with (folder / "frames.pgm").open("wb") as file:
            for frame in frames:
                file.write(b"P5 %d %d 65535\n" % frame.shape[::-1] + frame.astype(">u2").tobytes())

    def set(self, **faults: int) -> None:
        """Change these faults and keep the others."""
        self._faults |= faults
        with atomic_path(self.cti.with_name("faults.txt")) as draft:
            draft.write_text("".join(f"{name} {value:d}\n" for name, value in self._faults.items()))
