"""Loading producers and opening a device.

harvesters loads the camera's description. The rest calls GenTL directly, because harvesters also wants a
description and events from every other module, and gives up on producers that have none.
"""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from genicam import gentl

from rtgdpt.cameras.genicam.errors import DRIVER_ERRORS, cause_of, optional, printable
from rtgdpt.cameras.protocol import CameraLost
from rtgdpt.errors import InputError

with warnings.catch_warnings():  # importing harvesters changes the filters of the whole process
    from harvesters.core import RemoteDevice

DISCOVERY_MS = 1000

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


class Connection(NamedTuple):
    module: Any
    """The GenTL device."""
    nodes: Any
    """The camera's features."""


class Transport:
    """The devices that some producers see. One broken producer does not hide the cameras of the others."""

    def __init__(self, producers: Sequence[Path]) -> None:
        self.devices: list[Device] = []
        self.failures: dict[Path, str] = {}
        self._closers: list[Callable[[], object]] = []
        for producer in producers:
            self._load(producer)
        if len(self.failures) == len(producers):
            self.close()
            raise InputError("; ".join(f"{producer}: {cause}" for producer, cause in self.failures.items()))

    def _load(self, path: Path) -> None:
        producer = gentl.GenTLProducer.create_producer()
        try:
            self.opened(producer, str(path))
        except DRIVER_ERRORS as error:
            self.failures[path] = (
                f"cannot be loaded ({cause_of(error)}); "
                "it must be a 64-bit GenTL producer for this system, with its driver"
            )
            return
        try:
            system = self.opened(producer.create_system())
            system.update_interface_info_list(DISCOVERY_MS)
            interfaces = list(system.interface_info_list)
        except DRIVER_ERRORS as error:
            self.failures[path] = f"does not start ({cause_of(error)}); check its driver and its licence"
            return
        causes = []
        for entry in interfaces:
            try:
                interface = self.opened(entry.create_interface())
                interface.update_device_info_list(DISCOVERY_MS)
                self.devices += [_described(path, info) for info in interface.device_info_list]
            except DRIVER_ERRORS as error:  # such as a network adapter that is switched off
                causes.append(cause_of(error))
        if causes and len(causes) == len(interfaces):
            self.failures[path] = f"cannot search for cameras ({causes[0]}); check its driver"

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

    def open(self, device: Device) -> Connection:
        """It lasts until `close`."""
        try:
            module = self.opened(
                device.info.create_device(), gentl.DEVICE_ACCESS_FLAGS_LIST.DEVICE_ACCESS_EXCLUSIVE
            )
        except DRIVER_ERRORS as error:
            raise CameraLost(
                f"{device} cannot be opened ({cause_of(error)}); close any other program that uses it"
            ) from None
        try:
            remote = RemoteDevice(module=module)
            self.at_close(lambda: remote.node_map.disconnect())
            remote.node_map.get_node("Root")
        except Exception as error:  # A bad description makes harvesters raise errors of many kinds.
            raise CameraLost(
                f"{device} gives no usable description of its features ({cause_of(error)}); "
                "check its cable, or try another producer"
            ) from None
        return Connection(module, remote.node_map)

    def opened(self, module: Any, *arguments: object) -> Any:
        """Open a GenTL module, until `close`."""
        module.open(*arguments)
        self.at_close(module.close)
        return module

    def at_close(self, step: Callable[[], object]) -> None:
        """Steps run last first."""
        self._closers.append(step)

    def close(self) -> None:
        """A lost camera refuses to be closed; that must not keep its producer loaded."""
        self.devices.clear()
        while self._closers:
            with contextlib.suppress(*DRIVER_ERRORS):
                self._closers.pop()()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _described(producer: Path, info: Any) -> Device:
    serial, name, vendor, model, link = (
        printable(optional(info, key) or "") for key in ("serial_number", "id_", "vendor", "model", "tl_type")
    )
    busy = optional(info, "access_status") not in _FREE
    return Device(producer, serial or name, vendor, model, link, busy, info)
