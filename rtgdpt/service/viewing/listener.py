"""The view's listening socket. The supervisor holds it, so the address survives a restart of the view."""

import re
import socket
from dataclasses import dataclass, field
from ipaddress import ip_address

from rtgdpt.errors import InputError
from rtgdpt.service.viewing.settings import ViewSettings

TOKEN = re.compile(r"[A-Za-z0-9._~-]{16,256}")


@dataclass(frozen=True)
class Listener:
    """Can be handed to a child as an argument of `multiprocessing.Process`."""

    socket: socket.socket
    url: str
    token: str | None = field(repr=False)

    def close(self) -> None:
        self.socket.close()


def read_token(settings: ViewSettings) -> str | None:
    path = settings.token_file
    if path is None:
        return None
    remedy = "put 16 to 256 random letters and digits in it"
    try:
        with path.open("rb") as file:
            raw = file.read(4096)
    except OSError as error:
        raise InputError(f"view.token_file: cannot read {path}: {error.strerror}; {remedy}") from None
    # Windows PowerShell redirects to UTF-16.
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    token = raw.decode(encoding, errors="replace").strip()
    if not TOKEN.fullmatch(token):
        raise InputError(f"view.token_file: {path} holds no usable token; {remedy}")
    return token


def listen(settings: ViewSettings) -> Listener:
    token = read_token(settings)
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        server = socket.create_server((settings.host, settings.port), family=family)
    except (OSError, TypeError) as error:
        raise InputError(
            f"view: cannot listen on {settings.host!r}, port {settings.port}: {error}; "
            "use an address of this computer and another port, or port = 0 for a free one"
        ) from None
    host, port = server.getsockname()[:2]
    if ip_address(host).is_unspecified:
        host = socket.gethostname()
    elif ":" in host:
        host = f"[{host}]"
    return Listener(server, f"http://{host}:{port}/", token)
