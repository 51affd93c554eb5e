"""The live view's process. The supervisor imports this too, so the server is imported only when it runs."""

import logging
import os
import sys
from collections.abc import Callable

from rtgdpt.messaging.link import ServiceLink
from rtgdpt.service.processes.records import Scene
from rtgdpt.service.viewing.role import ViewSetup

NICENESS = 5


def run_view(setup: ViewSetup, link: ServiceLink, scene: Callable[[], Scene | None]) -> None:
    from aiohttp.http import HttpProcessingError

    from rtgdpt.view.live.server import serve_view

    if sys.platform != "win32":
        os.nice(NICENESS)  # Where cores are few, measuring comes first; but the page is to answer at once.
    # aiohttp would print a traceback for each client that speaks something other than HTTP.
    logging.getLogger("aiohttp.server").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
    )
    serve_view(setup, link, scene)
