"""Output files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rtgdpt.errors import InputError, RunError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a hidden, empty file beside `path`, with the same suffix, which replaces `path` on success.

    Missing folders are made. After a failure the hidden file is gone and an earlier `path` is untouched.
    """
    target = Path(os.path.realpath(path))  # write through a link, not over it
    draft = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.part{target.suffix}")
    try:
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "a device or pipe"
            raise InputError(f"{path} is {kind}. Give the name of a file to write.")
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise RunError(f"{path} was not written: {error}") from error
    finally:
        draft.unlink(missing_ok=True)
