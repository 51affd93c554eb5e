"""All that the supervisor knows of a child's job."""

from abc import ABC, abstractmethod

from rtgdpt.service.processes.child import Child
from rtgdpt.service.processes.records import News


class Role(ABC):
    """None of its methods may wait. An InputError or RunError from one of them ends the service."""

    def __init__(self, child: Child) -> None:
        self.child = child
        self.stopping = False

    @abstractmethod
    def start(self) -> None:
        """Start the process: when the service starts, and whenever `child.due_s` has come."""

    @abstractmethod
    def hear(self, news: News) -> None: ...

    @abstractmethod
    def watch(self, now_s: float) -> None:
        """Called ten times a second. A child that it kills is then lost like any other."""

    @abstractmethod
    def lose(self, now_s: float) -> None:
        """The process has ended, and `child.cause` says why."""

    def stop(self) -> None:
        """The service is ending. The role is done when it has no process, and none is due."""
        self.stopping = True
        if not self.child.ready:
            self.child.kill("not needed any more")
        self.child.ask_to_stop()

    @property
    def busy(self) -> bool:
        return self.child.channel is not None or self.child.due_s is not None
