"""Named shared memory that is removed when its owner ends, in whatever way.

If the owner is killed, any child that outlives it removes the memory, and so does Python's resource tracker.
"""

import mmap
import os
import secrets
import shutil
import sys
from contextlib import ExitStack, suppress
from multiprocessing import resource_tracker
from multiprocessing.shared_memory import SharedMemory
from pathlib import Path

from rtgdpt.service.processes.signals import held

FOLDER = Path("/dev/shm")
PREFIX = f"rtgdpt_{secrets.token_hex(6)}"
"""Begins the name of all that this process owns."""


def free_bytes() -> float:
    """Linux grants more than there is, and kills the writer later."""
    return shutil.disk_usage(FOLDER).free if sys.platform == "linux" else float("inf")


def start_tracker() -> None:
    """It stays in the terminal's process group, so it gets the terminal's signals blocked."""
    if sys.platform != "win32":
        with held():
            resource_tracker.ensure_running()


def remove_leftovers(prefix: str) -> None:
    with suppress(OSError):
        for path in FOLDER.glob(f"{prefix}*"):
            path.unlink(missing_ok=True)


class Memory:
    """With a size it makes and owns the memory; with a name it maps that of an ancestor."""

    def __init__(self, name: str = "", size: int = 0) -> None:
        self.name = name or PREFIX + secrets.token_hex(4)
        with ExitStack() as cleanup:
            self.buffer = (_map_file if sys.platform == "linux" else _map_named)(self.name, size, cleanup)
            self.close = cleanup.pop_all().close


def _map_file(name: str, size: int, cleanup: ExitStack) -> memoryview | mmap.mmap:
    """`SharedMemory` does the same, but ends in a traceback where the mapping is refused."""
    path = FOLDER / name
    if size:
        start_tracker()
        resource_tracker.register(f"/{name}", "shared_memory")
        cleanup.callback(resource_tracker.unregister, f"/{name}", "shared_memory")
        cleanup.callback(path.unlink, missing_ok=True)
    descriptor = os.open(path, os.O_RDWR | (os.O_CREAT | os.O_EXCL if size else 0), 0o600)
    try:
        if size:
            os.ftruncate(descriptor, size)
        return cleanup.enter_context(mmap.mmap(descriptor, 0))
    finally:
        os.close(descriptor)


def _map_named(name: str, size: int, cleanup: ExitStack) -> memoryview | mmap.mmap:
    memory = SharedMemory(name, create=bool(size), size=size)
    if size:
        cleanup.callback(memory.unlink)
    cleanup.callback(memory.close)
    assert memory.buf is not None
    return memory.buf
