"""Finding GenTL producers: the .cti libraries that come with a camera's driver."""

import os
from pathlib import Path

from rtgdpt.errors import InputError

SEARCH_PATH = "GENICAM_GENTL64_PATH"


def find_producers(cti: Path | None) -> list[Path]:
    """The given file, or else all in the folders of the standard search path. Loads none of them."""
    if cti is not None:
        if not cti.is_file():
            raise InputError(f"{cti}: no such file; give the .cti file that came with the camera's driver")
        return [cti.resolve()]
    folders = [Path(entry.strip('"')) for entry in os.environ.get(SEARCH_PATH, "").split(os.pathsep) if entry]
    found = [file.resolve() for folder in folders for file in sorted(folder.glob("*.[cC][tT][iI]"))]
    if not found:
        where = f"in {os.pathsep.join(map(str, folders))}" if folders else f"because {SEARCH_PATH} is not set"
        raise InputError(
            f"no GenTL producer was found {where}; install the camera's driver, "
            "or name its .cti file (`cti` in [camera], or --cti)"
        )
    return list(dict.fromkeys(found))
