"""After an arm or disarm command: waits for each device to confirm it."""

import time

from rtgdpt.messaging.control_client import ControlClient
from rtgdpt.messaging.schema import Message

POLL_S = 0.03
PATIENCE_S = 1.0
"""For what may change soon, but need not: a device with a fault, or an actuator that waits for a frame."""


def await_devices(client: ControlClient, status: Message, timeout_s: float) -> Message:
    """Takes the command's reply. Returns the status once nothing more is to be learnt, or time is up."""
    armed, began_s = status["armed"], time.monotonic()
    while status["armed"] == armed and (waited_s := time.monotonic() - began_s) < timeout_s:
        reports = status["actuators"].values()
        if all(_is_final(report, status, waited_s > PATIENCE_S) for report in reports):
            break
        time.sleep(POLL_S)
        status = client.request("status")
    return status


def unconfirmed(status: Message) -> list[str]:
    return [name for name, report in status["actuators"].items() if not report.get("confirmed")]


def _is_final(report: Message, status: Message, impatient: bool) -> bool:
    if report.get("confirmed"):
        return impatient or report["state"] != "waiting" or status["state"] != "running"
    answered = all(
        report.get(key, status.get(key)) == status.get(key) for key in ("arm_count", "disarm_count")
    )
    hopeless = (
        report.get("silent") or report["state"] == "stopped" or (answered and report["state"] == "fault")
    )
    return impatient and bool(hopeless)
