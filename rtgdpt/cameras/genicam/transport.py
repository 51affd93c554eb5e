"""Loading producers and opening a device, with the side effects of harvesters undone."""

import contextlib
import logging
import signal
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from genicam import gentl

from rtgdpt.cameras.genicam.features import DRIVER_ERRORS, cause_of
from rtgdpt.cameras.protocol import CameraLost
from rtgdpt.errors import InputError

with warnings.catch_warnings():  # importing harvesters changes the filters of the whole process
    from harvesters.core import Callback, Harvester, ParameterKey, ParameterSet

_STATUS = gentl.DEVICE_ACCESS_STATUS_LIST
_FREE = (None, _STATUS.DEVICE_ACCESS_STATUS_UNKNOWN, _STATUS.DEVICE_ACCESS_STATUS_READWRITE)


@dataclass(frozen=True)
class Device:
    producer: Path
    serial: str
    vendor: str
    model: str
    link: str
    busy: bool
    info: Any = field(repr=False)

    def __str__(self) -> str:
        return f"{self.vendor} {self.model} (serial {self.serial})"


class _Complaints(logging.Handler):
    """harvesters logs a producer's failure and carries on; this keeps the cause."""

    cause = ""

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record.msg, Exception):
            self.cause = cause_of(record.msg)


class Transport:
    """The devices that some producers see. One broken producer does not hide the cameras of the others."""

    def __init__(self, producers: Sequence[Path]) -> None:
        self.devices: list[Device] = []
        self.failures: dict[Path, str] = {}
        self._harvesters: dict[Path, Any] = {}
        for producer in producers:
            self._load(producer)
        if len(self.failures) == len(producers):
            self.close()
            causes = "; ".join(f"{producer}: {cause}" for producer, cause in self.failures.items())
            raise InputError(f"{causes}; it must be a 64-bit GenTL producer for this system, with its driver")

    def _load(self, producer: Path) -> None:
        complaints = _Complaints()
        logger = logging.Logger("harvesters", logging.WARNING)
        logger.addHandler(complaints)
        harvester = self._harvesters[producer] = Harvester(logger=logger)
        harvester.add_file(str(producer))
        try:
            harvester.update()
        except DRIVER_ERRORS as error:
            complaints.cause = cause_of(error)
        if complaints.cause and not harvester.device_info_list:
            self.failures[producer] = f"cannot be loaded ({complaints.cause})"
        for info in harvester.device_info_list:
            known = info.property_dict
            vendor, model, link = (known[key] or "" for key in ("vendor", "model", "tl_type"))
            busy = known["access_status"] not in _FREE
            serial = known["serial_number"] or known["id_"]
            self.devices.append(Device(producer, serial, vendor, model, link, busy, info))

    def choose(self, serial: str | None) -> Device:
        matches = [device for device in self.devices if serial in (None, device.serial)]
        present = ", ".join(dict.fromkeys(map(str, self.devices)))
        if not matches:
            wanted = "no camera" if serial is None else f"no camera with serial {serial!r}"
            remedy = f"there are: {present}" if present else "check its cable, power and driver"
            raise CameraLost(f"{wanted} was found; {remedy}")
        # Several producers may offer the same camera.
        if len({device.serial for device in matches}) > 1:
            raise InputError(f"there are several cameras; choose one by its serial: {present}")
        return min(matches, key=lambda device: device.busy)

    def open(self, device: Device) -> Any:
        """The device's `ImageAcquirer`, which lives until `close`."""
        on_interrupt = signal.getsignal(signal.SIGINT)
        options = ParameterSet({ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False})
        try:
            return self._harvesters[device.producer].create(device.info, config=options)
        except DRIVER_ERRORS as error:
            raise CameraLost(
                f"{device} cannot be opened ({cause_of(error)}); close any other program that uses it"
            ) from None
        finally:
            # harvesters puts in a handler that destroys the camera and swallows Ctrl+C.
            if on_interrupt is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, on_interrupt)

    def close(self) -> None:
        """A lost camera refuses to be closed; that must not keep its producer loaded."""
        self.devices.clear()
        while self._harvesters:
            _, harvester = self._harvesters.popitem()
            while harvester.image_acquirers:
                # Leaving the context, unlike destroy(), also cancels the second attempt at exit.
                with contextlib.suppress(*DRIVER_ERRORS), harvester.image_acquirers.pop():
                    pass
            with contextlib.suppress(*DRIVER_ERRORS):
                harvester.reset()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def on_incomplete_buffer(acquirer: Any, count: Callable[[], None]) -> None:
    callback = Callback()
    callback.emit = lambda context=None: count()
    acquirer.add_callback(acquirer.Events.INCOMPLETE_BUFFER, callback)
