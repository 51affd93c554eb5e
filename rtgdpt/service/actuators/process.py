"""The process that `rtgdpt run` starts for each actuator."""

import time

from rtgdpt.control.actuator import TICK_S, TOPICS, Actuator
from rtgdpt.control.actuator_settings import ActuatorSettings
from rtgdpt.control.drivers import check_actuator
from rtgdpt.messaging.records import ActuatorState, CommandReport, StateReport
from rtgdpt.messaging.subscriber import Subscriber
from rtgdpt.service.processes.parent import Parent
from rtgdpt.service.processes.records import ActuatorBeat, ActuatorSent, ActuatorStated, Ready, TakeDevice

BEAT_S = 0.1


def run_actuator(parent: Parent, settings: ActuatorSettings, endpoint: str) -> None:
    check_actuator(settings)  # Imports the driver, while a predecessor may still have the device.
    after_fault = parent.order(TakeDevice).after_fault
    said: tuple[bool, float] | None = None

    def beat(connected: bool) -> None:
        nonlocal said
        if said != (said := (connected, time.monotonic() // BEAT_S)):
            parent.send(ActuatorBeat(connected))

    def report(news: StateReport | CommandReport) -> None:
        parent.send(ActuatorStated(news) if isinstance(news, StateReport) else ActuatorSent(news))

    with (
        Subscriber(endpoint, TOPICS) as messages,
        Actuator(settings, report, after_fault=after_fault, beat=beat) as actuator,
    ):
        heard = ready = False
        while not parent.stop.is_set():
            message = messages.receive(TICK_S)
            actuator.step(message)
            # The service greets each subscriber with a status, so from here on no frame is missed.
            heard |= message is not None
            if heard and not ready and actuator.state is not ActuatorState.CONNECTING:
                ready = True
                parent.send(Ready())
