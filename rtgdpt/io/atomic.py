"""Output files that appear whole or not at all."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from rtgdpt.errors import InputError, RunError


@contextmanager
def atomic_path(path: str | Path, *, rescue: bool = True) -> Iterator[Path]:
    """Yield a hidden, empty file beside `path`, with the same suffix, which replaces `path` on success.

    Missing folders are made. After a failure the hidden file is gone and an earlier `path` is untouched.
    With `rescue`, a finished file that cannot take its place gets another name, which the error gives.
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
        try:
            _replace(draft, target)
        except OSError as error:
            if not rescue:
                raise
            raise RunError(
                f"{path} cannot be replaced ({error.strerror}); is it open in another program? "
                f"The result is kept as {_rescue(draft, target)}"
            ) from error
    except OSError as error:
        raise RunError(f"{path} was not written: {error}") from error
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def _replace(draft: Path, target: Path) -> None:
    """On Windows a virus scanner or an indexer may hold either file for a moment."""
    for pause_s in (0.01, 0.05, 0.2):
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause_s)
    draft.replace(target)


def _rescue(draft: Path, target: Path) -> Path:
    names = (target.with_stem(f"{target.stem[:200]}-{number}") for number in count(2))
    spare = next(name for name in names if not os.path.lexists(name))
    try:
        draft.rename(spare)
    except OSError:  # the draft is what is being held
        shutil.copyfile(draft, spare)
    return spare
