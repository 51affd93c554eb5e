"""Every frame of a stack located, wherever the work is done."""

from collections.abc import Generator

from rtgdpt.batch.background import Backgrounds
from rtgdpt.batch.cluster import locate_on_cluster
from rtgdpt.batch.job import Job, Located
from rtgdpt.batch.pool import locate_in_pool
from rtgdpt.io.stack import Stack


def locate_all(
    job: Job,
    stack: Stack,
    jobs: int = 1,
    scheduler: str | None = None,
    backgrounds: Backgrounds | None = None,
) -> Generator[Located, None, None]:
    """Results in the order of the frames. Close the generator to stop the workers early."""
    backgrounds = backgrounds or Backgrounds()
    if scheduler is not None:
        yield from locate_on_cluster(job, stack, scheduler, backgrounds)
    elif jobs > 1 and len(stack) > 1:
        yield from locate_in_pool(job, stack, jobs, backgrounds)
    else:
        yield from job.locate((frame, backgrounds.at(index, frame)) for index, frame in enumerate(stack))
