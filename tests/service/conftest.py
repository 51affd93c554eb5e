from tests.support.gentl import gentl_library, make_rig
from tests.support.service import sample

__all__ = ["gentl_library", "make_rig", "sample"]
