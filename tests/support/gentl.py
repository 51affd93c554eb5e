"""The test GenTL producer, as fixtures. Import both `gentl_library` and `make_rig` into a test module."""

import itertools
import os

import pytest

from sim.gentl.rig import Rig, build, find_compiler

_built = []


@pytest.fixture(scope="session")
def gentl_library(tmp_path_factory):
    if os.name == "nt":
        pytest.skip("the test GenTL producer is written for POSIX")
    if not find_compiler() and not os.environ.get("CI"):
        pytest.skip("there is no C compiler to build the test GenTL producer")
    pytest.importorskip("genicam")
    if not _built:  # each module that imports this fixture gets its own copy of it
        _built.append(build(tmp_path_factory.mktemp("gentl")))
    return _built[0]


@pytest.fixture
def make_rig(gentl_library, tmp_path):
    """make_rig(frames, **faults) gives a Rig, with `.cti` and `.set(unplugged=True)`."""
    numbers = itertools.count()

    def make(frames, **faults):
        rig = Rig(tmp_path / f"camera{next(numbers)}", gentl_library, frames)
        rig.set(**faults)
        return rig

    return make
