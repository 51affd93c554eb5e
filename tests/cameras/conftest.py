from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from tests.support.gentl import gentl_library, make_rig  # noqa: F401


@pytest.fixture
def pictures():
    """Seven frames of 8 bits, all different, with an odd width."""
    return np.random.default_rng(0).integers(0, 256, (7, 12, 17)).astype(np.uint16)


@pytest.fixture(scope="session")
def viky():
    """Somebody else's GenTL producer, which comes with the genicam package."""
    return Path(find_spec("genicam").origin).with_name("viky.cti")
