"""How the live view reaches the service that started it."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rtgdpt.messaging.control_client import ControlClient
from rtgdpt.messaging.subscriber import Subscriber


@dataclass(frozen=True)
class ServiceLink:
    messages_endpoint: str
    """Loopback, without keys. Its subscribers do not count for `wait_for_subscribers`."""
    control_endpoint: str
    """Loopback, without keys."""
    ready: Callable[[], None] = lambda: None
    """Call it once set up."""
    stop: threading.Event = field(default_factory=threading.Event)
    """Set when the supervisor asks the process to end, or has died."""

    @property
    def stopping(self) -> bool:
        return self.stop.is_set()

    def subscribe(self, topics: Iterable[str] | None = None, *, latest: bool = False) -> Subscriber:
        return Subscriber(self.messages_endpoint, topics, latest=latest)

    def control(self) -> ControlClient:
        return ControlClient(self.control_endpoint)
