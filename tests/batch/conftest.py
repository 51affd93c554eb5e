import numpy as np
import pytest

from rtgdpt.batch.job import Job
from rtgdpt.batch.run import locate_all
from rtgdpt.io.stack import open_stack
from rtgdpt.tracking.settings import LocatorSettings
from tests.support import beads, synthetic


@pytest.fixture
def stack(tmp_path):
    """Long enough that work is still to be handed out after the first results."""
    frames = np.array([np.roll(frame, shift, axis=0) for shift in range(30) for frame in beads.run()[0]])
    with open_stack(synthetic.save_stack(tmp_path / "long.tif", frames)) as opened:
        yield opened


@pytest.fixture
def job():
    return Job(beads.calibration(), beads.SHAPE, LocatorSettings(mode="fit")).planned()


@pytest.fixture
def serial(job, stack):
    found = [located.particles.tobytes() for located in locate_all(job, stack)]
    assert len(set(found)) == len(stack)
    return found
