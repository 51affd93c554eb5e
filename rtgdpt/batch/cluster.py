"""A run on a Dask cluster. Pixels travel with the tasks, so workers need no shared disk."""

import re
import time
import warnings
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from rtgdpt.batch.background import Backgrounds
from rtgdpt.batch.job import Job, Located, chunks
from rtgdpt.errors import InputError, RunError
from rtgdpt.io.images import Image
from rtgdpt.io.stack import Stack

CONNECT_TIMEOUT_S = 10.0
WORKER_TIMEOUT_S = 120.0
_MAX_IN_FLIGHT = 256


class _Parcel:
    """Dask takes lists apart. This travels whole, so frames that share a background still do on arrival."""

    def __init__(self, frames: list[Image], backgrounds: list[Image | None]) -> None:
        self.frames, self.backgrounds = frames, backgrounds


def locate_on_cluster(
    job: Job, stack: Stack, address: str, backgrounds: Backgrounds
) -> Generator[Located, None, None]:
    """Results in the order of the frames. The scheduler repeats the tasks of a worker that dies."""
    with _connect(address) as client:
        try:
            yield from _run(client, job, stack, address, backgrounds)
        except (InputError, RunError):
            raise
        except (Exception, CancelledError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise RunError(
                f"The Dask cluster at {address} failed with {type(error).__name__}: {cause} Check that it is "
                "running, with this version of rtgdpt installed for the scheduler and every worker."
            ) from error


def _connect(address: str) -> Any:
    # Given anything less, Dask would guess a port or start a cluster of its own.
    if not re.fullmatch(r"((tcp|tls)://)?[^/\s]+:\d{1,5}", address):
        raise InputError(f"--scheduler takes an address like tcp://HOST:8786, not {address!r}.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Run `pip install "dask[distributed]"`.') from None
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"--scheduler {address} cannot be used: {error}") from None
    except OSError:
        raise RunError(
            f"No Dask scheduler answers at {address}. Check the address, and that it runs."
        ) from None


def _run(
    client: Any, job: Job, stack: Stack, address: str, backgrounds: Backgrounds
) -> Generator[Located, None, None]:
    # A task, unlike scattered data, can be run again when the worker that held its result is gone.
    shared = _submit(client, _same, job)
    threads, counted = _threads(client), time.monotonic()
    todo = chunks(stack, max(threads, 2))
    running: deque[Any] = deque()
    while True:
        if time.monotonic() - counted > 2:  # clusters grow and shrink
            threads, counted = _threads(client), time.monotonic()
        room = min(3 * max(threads, 2), _MAX_IN_FLIGHT) - len(running)
        for chunk in islice(todo, max(room, 0)):
            frames = [stack[index] for index in chunk]
            parcel = _Parcel(frames, [*map(backgrounds.at, chunk, frames)])
            running.append(_submit(client, _locate, shared, parcel))
        if not running:
            return
        yield from _result(client, running.popleft(), address)


def _submit(client: Any, *call: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(*call, pure=False)


def _result(client: Any, future: Any, address: str) -> list[Located]:
    staffed = time.monotonic()
    while True:
        try:
            return list(future.result(timeout=min(2.0, WORKER_TIMEOUT_S)))
        except TimeoutError:
            if _threads(client):
                staffed = time.monotonic()
            elif time.monotonic() - staffed > WORKER_TIMEOUT_S:
                raise RunError(
                    f"The Dask scheduler at {address} has had no worker for {WORKER_TIMEOUT_S:g} s. "
                    f"Start one with `dask worker {address}`."
                ) from None


def _threads(client: Any) -> int:
    return int(sum(client.nthreads().values()))


def _same(job: Job) -> Job:
    return job


def _locate(job: Job, parcel: _Parcel) -> list[Located]:
    return list(job.locate(zip(parcel.frames, parcel.backgrounds, strict=True)))
