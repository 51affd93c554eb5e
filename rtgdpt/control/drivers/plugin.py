"""A lab's own driver class."""

from importlib.metadata import EntryPoint, entry_points

from rtgdpt.control.actuator_settings import PythonActuator
from rtgdpt.control.driver import Driver
from rtgdpt.errors import InputError

GROUP = "rtgdpt.actuators"


def create_plugin(settings: PythonActuator) -> Driver:
    name = settings.driver
    installed = entry_points(group=GROUP)
    if ":" not in name and name not in installed.names:
        known = ", ".join(sorted(installed.names)) or "none"
        raise InputError(
            f"no driver {name!r} is installed (there are: {known}); install it, or write module:Class"
        )
    try:
        factory = (EntryPoint(name, name, GROUP) if ":" in name else installed[name]).load()
    except Exception as error:
        raise InputError(
            f"cannot load driver {name!r}: {error!r}; install its package or put its folder on PYTHONPATH"
        ) from None
    if not (isinstance(factory, type) and issubclass(factory, Driver)):
        raise InputError(f"driver {name!r} must be a class with the methods open, send and close")
    try:
        return factory(**settings.options)
    except Exception as error:
        raise InputError(f"driver {name!r} refuses its options: {error}; correct the options table") from None
