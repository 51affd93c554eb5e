"""The live view's process and its routes."""

import asyncio
import json
import logging
import os
import sys
from collections.abc import Sequence
from importlib.resources import files

from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from rtgdpt.control.trigger_settings import TriggerSettings
from rtgdpt.errors import InputError, RunError
from rtgdpt.messaging.link import ServiceLink
from rtgdpt.messaging.schema import Message
from rtgdpt.service.ring import RingReader
from rtgdpt.service.view_listener import Listener
from rtgdpt.view.live.feed import Feed
from rtgdpt.view.live.guard import add_headers, guard
from rtgdpt.view.live.metrics import FeedCollector

MAX_REQUEST_BYTES = 4096
NICENESS = 5
# Spelled out, because Windows takes these from its registry, where .js is often plain text.
CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
COMMAND_ARGUMENTS = {"arm": {}, "disarm": {}, "record": {"on": bool}, "reset": {"name": str}}


def _json(content: object) -> web.Response:
    text = json.dumps(content)
    if "NaN" in text or "Infinity" in text:  # a browser refuses these
        text = json.dumps(json.loads(text, parse_constant=lambda _: None))
    return web.json_response(text=text)


class _Routes:
    def __init__(self, feed: Feed, link: ServiceLink, setup: Message) -> None:
        self._feed, self._control, self._setup = feed, link.control(), setup
        self._registry = CollectorRegistry()
        self._registry.register(FeedCollector(feed))
        self.files = {
            "/" + file.name.removesuffix("index.html"): (file.read_bytes(), CONTENT_TYPES[suffix])
            for file in (files("rtgdpt.view.live") / "static").iterdir()
            if (suffix := file.name.rpartition(".")[2]) in CONTENT_TYPES
        }

    async def file(self, request: web.Request) -> web.Response:
        body, content_type = self.files[request.path]
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    async def state(self, request: web.Request) -> web.Response:
        try:
            since_s = float(request.query.get("since_s", "-inf"))
        except ValueError:
            raise web.HTTPBadRequest(text="since_s must be a number.") from None
        return _json({"setup": self._setup, **self._feed.snapshot(since_s)})

    async def command(self, request: web.Request) -> web.Response:
        # No form can send this type, and a foreign script would need a permission that is never given.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="Send the command as application/json.")
        try:
            arguments = dict(json.loads(await request.read()))
            command = arguments.pop("command")
            understood = {key: type(value) for key, value in arguments.items()} == COMMAND_ARGUMENTS[command]
        except (ValueError, TypeError, KeyError, RecursionError):
            understood = False
        if not understood:
            raise web.HTTPBadRequest(
                text="The commands are arm, disarm, record (with on) and reset (with name)."
            )
        try:
            await asyncio.to_thread(self._control.request, command, **arguments)
        except (InputError, UnicodeError) as error:
            raise web.HTTPConflict(text=str(error)) from None
        except RunError:
            raise web.HTTPGatewayTimeout(text="The service does not answer.") from None
        return web.Response(status=204)

    async def metrics(self, request: web.Request) -> web.Response:
        encoder, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encoder(self._registry), headers={"Content-Type": content_type})


async def _serve(listener: Listener, link: ServiceLink, feed: Feed, setup: Message) -> None:
    routes = _Routes(feed, link, setup)
    app = web.Application(
        middlewares=[guard(listener.token, set(routes.files))], client_max_size=MAX_REQUEST_BYTES
    )
    app.on_response_prepare.append(add_headers)
    app.add_routes([web.get(path, routes.file) for path in routes.files])
    app.router.add_get("/api/state", routes.state)
    app.router.add_post("/api/command", routes.command)
    app.router.add_get("/metrics", routes.metrics)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        await web.SockSite(runner, listener.socket).start()
        link.ready()
        await asyncio.to_thread(feed.follow)
    finally:
        link.stop.set()
        await runner.cleanup()


def serve_view(
    listener: Listener,
    link: ServiceLink,
    triggers: Sequence[TriggerSettings],
    pixel_size_um: float,
    depth_um: float,
) -> None:
    """Serve until the link says stop."""
    with RingReader(link.ring) as ring:
        setup = {
            "height_px": ring.shape[0],
            "width_px": ring.shape[1],
            "pixel_size_um": pixel_size_um,
            "depth_um": depth_um,
            "triggers": [each.model_dump() | {"min_particles": each.fewest_particles} for each in triggers],
        }
        asyncio.run(_serve(listener, link, Feed(link, ring), setup))


def run_view(
    listener: Listener,
    link: ServiceLink,
    *,
    triggers: Sequence[TriggerSettings],
    pixel_size_um: float,
    depth_um: float,
) -> None:
    """The process that `rtgdpt run` starts."""
    if sys.platform != "win32":
        os.nice(NICENESS)  # where cores are few, measuring comes first
    # aiohttp would print a traceback for each client that speaks something other than HTTP.
    logging.getLogger("aiohttp.server").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
    )
    serve_view(listener, link, triggers, pixel_size_um, depth_um)
