"""Endpoints: checking them, and binding or connecting with errors that name the remedy."""

import errno
import ipaddress
import re
import socket as sockets
import sys
from pathlib import Path

import zmq

from rtgdpt.errors import InputError

Socket = zmq.Socket[bytes]

ANY_LOOPBACK_PORT = "tcp://127.0.0.1:*"

_TCP = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+):(?P<port>[0-9]{1,5}|\*)")


def check_endpoint(endpoint: str) -> str:
    tcp = _TCP.fullmatch(endpoint)
    ipc = re.fullmatch("ipc://[^\n\ud800-\udfff]+", endpoint)  # ZeroMQ takes only UTF-8.
    if ipc or (tcp and (tcp["port"] == "*" or int(tcp["port"]) < 2**16)):
        return endpoint
    raise InputError(f"{endpoint!r} is not an endpoint; write tcp://HOST:PORT, as in tcp://127.0.0.1:5556")


def is_local(endpoint: str) -> bool:
    """Whether only this computer can reach the endpoint."""
    tcp = _TCP.fullmatch(endpoint)
    if tcp is None:
        return endpoint.startswith("ipc://")
    try:
        return ipaddress.ip_address(tcp["host"].strip("[]")).is_loopback
    except ValueError:
        return tcp["host"] == "localhost"


def bind(socket: Socket, endpoint: str, key: str) -> str:
    """Bind, and return the endpoint with its port filled in. `key` is the setting that it came from."""
    socket.ipv6 = "[" in endpoint
    try:
        if endpoint.startswith("ipc://") and _answers(Path(endpoint.removeprefix("ipc://"))):
            raise zmq.ZMQError(errno.EADDRINUSE)  # ZeroMQ would take the path from its owner.
        socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
            remedy = "is already in use; stop the program that holds it, or choose another port"
        else:
            remedy = f"cannot be bound ({zmq.strerror(error.errno or 0)}); use an address of this computer"
        raise InputError(f"{key}: {endpoint} {remedy}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: Socket, endpoint: str) -> None:
    socket.ipv6 = "[" in endpoint
    try:
        socket.connect(check_endpoint(endpoint))
    except zmq.ZMQError as error:
        cause = zmq.strerror(error.errno or 0)
        raise InputError(f"cannot connect to {endpoint} ({cause}); name one host and one port") from None


def _answers(path: Path) -> bool:
    if sys.platform == "win32" or not path.is_socket():
        return False
    with sockets.socket(sockets.AF_UNIX) as probe:
        probe.settimeout(1)
        return probe.connect_ex(str(path)) == 0
