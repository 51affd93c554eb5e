"""The page in Chromium, served by `rtgdpt run`."""

import os

import pytest
from playwright.sync_api import expect

from tests.support.actuators import SerialDevice
from tests.support.service import Service, sample, write_config  # noqa: F401


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals on this system")
def test_the_buttons_reach_the_hardware_and_the_disk(page, tmp_path, sample):  # noqa: F811
    with SerialDevice(tmp_path / "tty") as device:
        valve = {"name": "valve", "kind": "serial", "port": device.port, "safe": "L", "active": "H"}
        config = write_config(
            tmp_path,
            sample,
            view={"enabled": True},
            control={"start_armed": False},
            record={"folder": "kept", "frames": False, "min_free_mb": 1},
            actuator=[valve | {"trigger": "seen", "timeout_s": 60}],
        )
        with Service(config) as service:
            service.pass_frames()
            page.goto(service.status["view_url"])
            expect(page.locator("#count")).to_have_text("2")
            expect(page.locator(".trigger .pill")).to_have_text("Active")
            expect(page.locator("#actuators .pill")).to_have_text("Safe")
            page.locator("#arm").click()
            expect(page.locator("#actuators .pill")).to_have_text("Active")
            page.locator("#disarm").click()
            service.until(lambda: device.lines == ["L", "H", "L"])

            page.get_by_role("button", name="Start recording").click()
            page.get_by_role("button", name="Stop recording").click()
            expect(page.locator("#recording")).to_be_hidden()
            assert "rtgdpt_frames_processed_total" in page.request.get(page.url + "metrics").text()
            service.stop()
            expect(page.locator("#stale")).to_contain_text("No connection")
    assert list((tmp_path / "kept").iterdir())
