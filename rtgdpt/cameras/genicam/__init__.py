"""GigE Vision, USB3 Vision and other GenICam cameras, through a GenTL producer.

Importing this raises an InputError where the GenICam binding is absent, or cannot be loaded.
"""

import sys
from importlib import import_module

from rtgdpt.errors import InputError


def _explained(error: ImportError) -> InputError:
    if isinstance(error, ModuleNotFoundError):
        return InputError(
            f"GenICam cameras need the packages genicam and harvesters ({error}); run "
            '`pip install ".[genicam]"` in the rtgdpt folder. If that finds no wheel for this Python or '
            "computer, docs/installing.md lists those that have one"
        )
    if "libpython" in str(error):
        package = f"libpython{sys.version_info.major}.{sys.version_info.minor}"
        remedy = f"on Debian or Ubuntu run `sudo apt install {package}`; elsewhere build Python as shared"
    elif sys.platform == "win32":
        remedy = "install the Microsoft Visual C++ Redistributable"
    else:
        remedy = "install the library that is named"
    return InputError(f"the GenICam binding cannot be loaded ({error}); {remedy}")


try:
    for _module in ("genicam.genapi", "genicam.gentl", "harvesters"):
        import_module(_module)
except ImportError as _error:
    raise _explained(_error) from None
