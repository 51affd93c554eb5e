from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from tests.support.gentl import gentl_library, make_rig  # noqa: F401

if not find_spec("genicam"):  # It has no wheel for this platform.
    collect_ignore_glob = ["test_genicam_*.py", "test_pixels.py"]


@pytest.fixture
def pictures():
    """Seven frames of 8 bits, all different, with an odd width."""
    return np.random.default_rng(0).integers(0, 256, (7, 12, 17)).astype(np.uint16)


@pytest.fixture(scope="session")
def viky():
    """Somebody else's GenTL producer, which comes with the genicam package."""
    path = Path(pytest.importorskip("genicam").__file__).with_name("viky.cti")
    if not path.exists():
        pytest.skip("genicam comes with viky.cti only from version 1.6")
    return path
