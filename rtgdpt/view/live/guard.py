"""Keeps other web pages, and other computers without the token, from reading or operating the view."""

import hmac
import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from rtgdpt.service.viewing.settings import is_loopback

HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-fA-F:.]+)\]|(?P<name>[\w.-]+))(?::[0-9]{1,5})?")

HEADERS = {
    # frame-ancestors: inside another page, the buttons could be put under an unsuspecting click.
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; "
        "base-uri 'none'; form-action 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def guard(token: str | None, public_paths: set[str]) -> Middleware:
    """`public_paths` are the page's own files, which hold no data and ask for the token."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        parts = HOST.fullmatch(host)
        # A foreign name that resolves to this computer would make a foreign page same-origin. Such a page
        # has no token, so with one any name will do.
        if parts is None or (token is None and not is_loopback(parts["ipv6"] or parts["name"])):
            raise web.HTTPForbidden(text="Open this page as 127.0.0.1 or localhost, or set view.token_file.")
        if request.headers.get("Origin") not in (None, f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Requests from other web pages are refused.")
        if token is not None and request.path not in public_paths:
            given = request.headers.get("Authorization", "").encode(errors="replace")
            if not hmac.compare_digest(given, f"Bearer {token}".encode()):
                raise web.HTTPUnauthorized(
                    text="The token is missing or wrong.", headers={"WWW-Authenticate": "Bearer"}
                )
        return await handler(request)

    return check
