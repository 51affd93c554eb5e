"""CURVE keys, in ZeroMQ's certificate files.

The service's folder holds `service.key_secret` and one `NAME.key` for each client that it admits.
A client's folder holds `client.key_secret` and `service.key`.
"""

import os
import re
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from rtgdpt.errors import InputError
from rtgdpt.messaging.endpoints import Socket


def make_keys(folder: Path, client: str) -> Path:
    """Admit a new client, making the service's own key on first use. Returns the client's folder."""
    if not re.fullmatch(r"\w[\w-]{0,63}", client) or client.lower() == "service":
        raise InputError(f"{client!r} cannot name a client; use letters, digits, - and _, but not 'service'")
    if (folder / client).exists() or (folder / f"{client}.key").exists():
        raise InputError(f"{folder} already has a client called {client}; choose another name")
    (folder / client).mkdir(parents=True, mode=0o700)
    if not (folder / "service.key_secret").exists():
        _write(folder / "service.key_secret", *zmq.curve_keypair())
    public, secret = zmq.curve_keypair()
    _write(folder / client / "client.key_secret", public, secret)
    _write(folder / client / "service.key", _read(folder / "service.key_secret")[0])
    _write(folder / f"{client}.key", public)
    return folder / client


def secure_server(socket: Socket, folder: Path, cleanup: ExitStack) -> None:
    """Encrypt, and admit only the folder's clients. The socket must be the only server of its context."""
    from zmq.auth import Authenticator

    socket.curve_publickey, socket.curve_secretkey = _read_pair(folder / "service.key_secret")
    socket.curve_server = True
    if not [_read(path) for path in folder.glob("*.key")]:
        raise InputError(f"{folder} admits no client; add one with `rtgdpt ctl keys {folder}`")
    # pyzmq's own thread for this needs an event loop that Windows does not start by default.
    authenticator = Authenticator(socket.context)
    authenticator.start()
    cleanup.callback(authenticator.stop)
    authenticator.configure_curve(socket.getsockopt_string(zmq.ZAP_DOMAIN) or "*", folder)
    stop = threading.Event()
    thread = threading.Thread(target=_admit, args=(authenticator, stop), name="authenticator", daemon=True)
    thread.start()
    cleanup.callback(thread.join)
    cleanup.callback(stop.set)


def _admit(authenticator: Any, stop: threading.Event) -> None:
    import asyncio

    while not stop.is_set():
        if authenticator.zap_socket.poll(100):
            asyncio.run(authenticator.handle_zap_message(authenticator.zap_socket.recv_multipart()))


def secure_client(socket: Socket, folder: Path) -> None:
    socket.curve_publickey, socket.curve_secretkey = _read_pair(folder / "client.key_secret")
    socket.curve_serverkey = _read(folder / "service.key")[0]


def _write(path: Path, public: bytes, secret: bytes | None = None) -> None:
    # zmq.auth.create_certificates would leave the secret readable by everyone.
    text = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
    if secret:
        text += f'    secret-key = "{secret.decode()}"\n'
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if secret else 0o644)
    with os.fdopen(descriptor, "w", encoding="ascii") as file:
        file.write(text)


def _read(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth.certs import load_certificate

    if not path.is_file():
        raise InputError(f"{path} is missing; `rtgdpt ctl keys` makes the folders for a service and a client")
    try:
        public, secret = load_certificate(path)
        if all(len(key) == 40 and set(key) <= set(z85.Z85CHARS) for key in (public, secret or public)):
            return public, secret
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check its permissions") from None
    except (ValueError, IndexError):
        pass
    raise InputError(f"{path} holds no CURVE key; make a new one with `rtgdpt ctl keys`")


def _read_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _read(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key; make a new one with `rtgdpt ctl keys`")
    return public, secret
