"""A piezo that drives the simulated camera's sample: the driver, and the end that the camera holds."""

import math
from contextlib import suppress

import zmq

from rtgdpt.errors import InputError
from rtgdpt.messaging.endpoints import bind, check_endpoint, connect, is_local

MAX_DRIVE = 1000.0
_MAX_COMMAND_BYTES = 64
_PATIENCE_MS = 200  # for the connection to be made, and for the safe state to leave before closing
_MAX_BACKLOG = 2000


def _parse_drive(command: str | bytes) -> float | None:
    try:
        drive = float(command)
    except ValueError:
        drive = math.nan
    return drive if 0 <= drive <= MAX_DRIVE else None


def check_piezo_endpoint(endpoint: str) -> str:
    if not is_local(check_endpoint(endpoint)) or endpoint.endswith(("*", ":0")):
        raise InputError(f"{endpoint} is not one port of this computer; write it like tcp://127.0.0.1:5570")
    return endpoint


class SimulatedPiezo:
    """Each command is a number: the acoustic energy as a multiple of the scenario's. "0" is off.

    Like a real piezo it takes commands whether or not a camera is watching, and holds the last one.
    """

    def __init__(self, endpoint: str) -> None:
        self._endpoint = check_piezo_endpoint(endpoint)
        self._socket: zmq.Socket[bytes] | None = None
        self._drive = 0.0

    def open(self) -> None:
        self._socket = zmq.Context().socket(zmq.PUSH)
        # No backlog for an absent camera. CONFLATE would do that too, but loses the last command on closing.
        self._socket.immediate = True
        connect(self._socket, self._endpoint)
        self._socket.poll(_PATIENCE_MS, zmq.POLLOUT)

    def send(self, command: str) -> None:
        drive = _parse_drive(command)
        if drive is None:
            raise InputError(f"the simulated piezo takes a number from 0 to {MAX_DRIVE:g}, not {command!r}")
        self._drive = drive
        self.check()

    def check(self) -> None:
        """Repeat the drive, for a camera that has only now come."""
        if self._socket is None:
            raise RuntimeError("the simulated piezo is not open")
        with suppress(zmq.Again):
            self._socket.send(repr(self._drive).encode(), zmq.NOBLOCK)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.context.destroy(linger=_PATIENCE_MS)
            self._socket = None


class PiezoInput:
    """The camera's end. The field is off until a piezo says otherwise."""

    def __init__(self, endpoint: str) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context().socket(zmq.PULL)
        self._socket.maxmsgsize = _MAX_COMMAND_BYTES
        self._drive = 0.0
        try:
            bind(self._socket, endpoint, "camera.piezo_endpoint")
        except InputError:
            self.close()
            raise

    def drive(self) -> float:
        for _ in range(_MAX_BACKLOG):
            if not self._socket.poll(0):
                break
            if (drive := _parse_drive(self._socket.recv())) is not None:
                self._drive = drive
        return self._drive

    def close(self) -> None:
        self._socket.context.destroy(linger=0)
