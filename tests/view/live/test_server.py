import base64
import io
import json
import math
import socket
from contextlib import closing

import numpy as np
import pytest
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError

from rtgdpt.errors import InputError
from rtgdpt.service.viewing.listener import listen, read_token
from rtgdpt.service.viewing.settings import ViewSettings
from rtgdpt.view.live.picture import Painter
from tests.support.actuators import until

ARM = b'{"command": "arm"}'
TOKEN = "correct-horse-battery"


def state(stage, query=""):
    return json.loads(stage.fetch(f"api/state{query}")[1], parse_constant=pytest.fail)


def test_only_its_own_host_and_origin_are_served(stage):
    port = stage.address[1]
    foreign = [
        {"Host": host} for host in (f"other.invalid:{port}", "127.0.0.1.other.invalid", "a@localhost", "")
    ]
    foreign += [{"Origin": origin} for origin in ("http://other.invalid", "null", "http://127.0.0.1:1")]
    foreign += [{"Host": f"other.invalid:{port}", "Origin": f"http://other.invalid:{port}"}]
    for headers in foreign:
        assert stage.fetch("api/command", ARM, **headers)[0] == 403
        assert [stage.fetch(path, **headers)[0] for path in ("", "api/state", "metrics")] == [403] * 3
    assert stage.fetch("api/command", ARM, **{"Content-Type": "text/plain"})[0] == 415
    assert stage.fetch("api/command")[0] == 405
    assert stage.commands == []
    for host in (f"127.0.0.1:{port}", "localhost:8056", "[::1]:8056"):
        assert stage.fetch("api/command", ARM, Host=host, Origin=f"http://{host}")[0] == 204
    assert "frame-ancestors 'none'" in stage.fetch("")[2]["Content-Security-Policy"]


def test_a_token_guards_all_data_and_commands(make_stage, tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\r\n", encoding="utf-16")
    stage = make_stage(token_file=tmp_path / "token")
    for path, body in (("api/state", None), ("metrics", None), ("api/command", ARM)):
        for given in ("", "Bearer ", f"Bearer {TOKEN}x", "Bearer \xe9"):
            assert stage.fetch(path, body, Authorization=given)[0] == 401
        assert stage.commands == []
        assert stage.fetch(path, body, Authorization=f"Bearer {TOKEN}", Host="microscope")[0] in (200, 204)
    assert stage.fetch("")[0] == 200


def test_bad_requests_are_refused_and_it_goes_on(stage):
    for body in (
        b"",
        b"\xff",
        b"[1]",
        b"[" * 3000,
        b'{"command": []}',
        b'{"command": "report"}',
        b'{"command": "record", "on": 1}',
    ):
        assert stage.fetch("api/command", body)[0] == 400
    assert stage.fetch("api/command", b" " * 5000)[0] == 413
    assert stage.fetch("api/state?since_s=soon")[0] == 400
    assert stage.fetch("server.py")[0] == 404
    assert stage.commands == []
    stage.refusal = "cannot arm during a fault"
    assert stage.fetch("api/command", ARM)[:2] == (409, stage.refusal)


def test_prometheus_reads_the_metrics(make_stage):
    stage = make_stage(name='a "b" \\')
    stage.await_data()
    values = {
        (sample.name.removeprefix("rtgdpt_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(stage.fetch("metrics")[1])
        for sample in family.samples
    }
    expected = {
        ("frames_dropped_total",): 3,
        ("latency_seconds", "50"): 0.0025,
        ("armed",): 0,
        ("particles",): 2,
        ("trigger_value", 'a "b" \\'): 0.5,
    }
    assert {key: values[key] for key in expected} == expected
    assert math.isnan(values["latency_seconds", "99"])


def test_an_actuator_that_stops_reporting_is_no_longer_believed(stage, monkeypatch):
    stage.await_data()
    stage.outbox.append(("actuator", {"name": "pump", "state": "armed"}))
    for silent_s, value in ((600, "1.0"), (0, "NaN")):
        monkeypatch.setattr("rtgdpt.view.live.feed.SILENT_S", silent_s)
        line = f'rtgdpt_actuator_armed{{actuator="pump"}} {value}'
        until(lambda line=line: line in stage.fetch("metrics")[1])
    assert state(stage)["actuators"]["pump"]["silent"]


def test_history_comes_in_steps_and_keeps_a_trigger_that_fired_between_samples(stage):
    stage.await_data()
    since_s = state(stage)["history"][-1][0]
    stage.particles["triggers"]["focused"]["value"] = math.nan
    stage.outbox += [
        ("trigger", {"name": "focused", "active": active, "frame": 5}) for active in (True, False)
    ]
    until(lambda: any(sample["focused"][1] for _, sample, _ in state(stage)["history"]))
    later = state(stage, f"?since_s={since_s}")
    assert all(t_s > since_s for t_s, *_ in later["history"])
    assert [event["text"] for event in later["events"]] == [
        "focused fired at frame 5",
        "focused released at frame 5",
    ]


def test_a_browser_that_never_reads_holds_up_no_other(stage):
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(stage.address)
        stalled.sendall(b"GET /panels.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
        goal = stage.frames + 20
        until(lambda: (state(stage)["scene"] or {}).get("frame", 0) > goal)
        assert stage.fetch("api/command", b'{"command": "disarm"}')[0] == 204


@pytest.mark.parametrize(
    ("frame", "size"),
    [
        (np.zeros((3, 5), np.uint8), (5, 3)),
        (np.full((64, 64), np.nan, np.float32), (64, 64)),
        (np.full((1200, 2400), 65535, ">u2"), (800, 400)),
    ],
)
def test_any_frame_becomes_a_small_picture(frame, size):
    with Image.open(io.BytesIO(base64.b64decode(Painter().data_url(frame).partition(",")[2]))) as picture:
        assert picture.size == size


def test_default_ports_never_collide_and_a_taken_one_is_named():
    with closing(listen(ViewSettings())) as first, closing(listen(ViewSettings())) as second:
        assert first.url != second.url
        host, port = first.socket.getsockname()
        assert host == "127.0.0.1"
        with pytest.raises(InputError, match=f"port {port}.*another port"):
            listen(ViewSettings(port=port))


def test_beyond_loopback_needs_a_usable_token(tmp_path):
    with pytest.raises(ValidationError, match="needs a token_file"):
        ViewSettings(host="0.0.0.0")
    settings = ViewSettings(host="0.0.0.0", token_file=tmp_path / "token")
    with pytest.raises(InputError, match="cannot read"):
        read_token(settings)
    (tmp_path / "token").write_text("short")
    with pytest.raises(InputError, match="no usable token"):
        read_token(settings)
