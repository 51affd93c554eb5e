import socket
import stat
import sys

import pytest
import zmq

from rtgdpt import InputError, RunError, Subscriber
from rtgdpt.messaging.control_client import ControlClient, Reporter, find_control
from rtgdpt.messaging.control_server import ControlServer
from rtgdpt.messaging.keys import make_keys
from rtgdpt.messaging.publisher import Publisher
from rtgdpt.messaging.schema import MAX_REQUEST_BYTES, decode, encode
from tests.support.actuators import until
from tests.support.sockets import ANY_PORT, free_endpoint, greet, serving


class Handler:
    def __init__(self):
        self.requests = []

    def __call__(self, request):
        if request["command"] == "wrong":
            raise InputError("no such thing")
        self.requests.append(request)
        return {"count": len(self.requests)}


@pytest.fixture
def handler():
    return Handler()


def test_a_command_is_answered_or_refused_with_the_reason(handler):
    with serving(handler) as server:
        client = ControlClient(server.endpoint, timeout_s=30)
        assert client.request("reset", name="µ") == {"count": 1}
        with pytest.raises(InputError, match="no such thing"):
            client.request("wrong")
    assert handler.requests == [{"v": 1, "command": "reset", "name": "µ"}]


def test_malformed_requests_get_a_reason_and_the_server_goes_on(handler):
    deep = encode({"v": 1, "command": "arm", "a": [[[[[[[[[[0]]]]]]]]]]})
    with serving(handler) as server, zmq.Context() as context, context.socket(zmq.REQ) as client:
        client.connect(server.endpoint)
        for frames in ([b"arm"], [b""], [encode({"v": 9})], [b"a", b"b"], [deep]):
            client.send_multipart(frames)
            reply = decode(client.recv())
            assert reply["ok"] is False
            assert reply["error"]
        assert ControlClient(server.endpoint, timeout_s=30).request("arm") == {"count": 1}
        assert server.refused == 5


def test_an_oversized_request_is_never_handled(handler):
    with serving(handler) as server:
        with pytest.raises(RunError, match="no answer"):
            ControlClient(server.endpoint, timeout_s=0.3).request("arm", padding="x" * MAX_REQUEST_BYTES)
        assert ControlClient(server.endpoint, timeout_s=30).request("status") == {"count": 1}


def test_the_oldest_wire_format_is_turned_away(handler):
    request = encode({"v": 1, "command": "arm"})
    with serving(handler) as server:
        with socket.create_connection(("127.0.0.1", int(server.endpoint.rsplit(":", 1)[1])), 30) as peer:
            peer.sendall(b"\x01\x00" + bytes([len(request) + 1, 0]) + request)
            try:
                while peer.recv(100):
                    pass
            except ConnectionResetError:
                pass
        assert ControlClient(server.endpoint, timeout_s=30).request("status") == {"count": 1}


def test_an_unanswered_command_does_not_reach_a_later_service():
    with ControlServer(ANY_PORT) as earlier:
        pass
    with pytest.raises(RunError, match=f"no answer from {earlier.endpoint}"):
        ControlClient(earlier.endpoint, timeout_s=0.05).request("arm")
    with ControlServer(earlier.endpoint) as later:
        assert not later.socket.poll(300)


def test_reports_arrive_in_order_and_never_block(handler):
    with serving(handler) as server, Reporter(server.endpoint) as reporter:
        for number in range(300):
            reporter.report("actuator", number=number)
        until(lambda: len(handler.requests) == 300)
    assert [request["fields"]["number"] for request in handler.requests] == list(range(300))
    with ControlServer(ANY_PORT) as deaf, Reporter(deaf.endpoint) as reporter:
        for _ in range(5000):
            reporter.report("actuator", padding="x" * 5000)


def test_finding_the_control_socket_is_for_this_computer_only():
    with pytest.raises(InputError, match="another computer"):
        find_control("tcp://*:5556")


def test_control_with_keys_admits_its_own_clients_only(handler, tmp_path):
    first, second = make_keys(tmp_path / "keys", "first"), make_keys(tmp_path / "keys", "second")
    removed = make_keys(tmp_path / "keys", "removed")
    (tmp_path / "keys" / "removed.key").unlink()
    with serving(handler, tmp_path / "keys") as server:
        for keys in (None, removed, make_keys(tmp_path / "other", "first")):
            with pytest.raises(RunError, match="keys"):
                ControlClient(server.endpoint, keys, 0.3).request("arm")
        assert ControlClient(server.endpoint, first, 30).request("arm") == {"count": 1}
        assert ControlClient(server.endpoint, second, 30).request("arm") == {"count": 2}


def test_publishing_with_keys_reaches_and_counts_its_own_clients_only(tmp_path):
    client, removed = make_keys(tmp_path, "client"), make_keys(tmp_path, "removed")
    (tmp_path / "removed.key").unlink()
    with (
        Publisher(ANY_PORT, "run", tmp_path) as publisher,
        Subscriber(publisher.endpoint) as plain,
        Subscriber(publisher.endpoint, keys=removed) as stranger,
        Subscriber(publisher.endpoint, keys=client) as admitted,
    ):
        greet(publisher, admitted)
        assert plain.receive(0.2) is None
        publisher.admit()
        publisher.publish("trigger", {})
        assert stranger.receive(0.1) is None
        assert publisher.subscribers == 1


@pytest.mark.skipif(sys.platform == "win32", reason="no file modes")
def test_secrets_are_private_and_never_overwritten(tmp_path):
    client = make_keys(tmp_path, "client")
    for path in (tmp_path / "service.key_secret", client / "client.key_secret"):
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert "secret" not in (client / "service.key").read_text()
    for name in ("client", "service", "../up"):
        with pytest.raises(InputError, match="client"):
            make_keys(tmp_path, name)


def test_missing_and_damaged_keys_name_the_file(tmp_path):
    with pytest.raises(InputError, match=r"service\.key_secret is missing"):
        ControlServer(ANY_PORT, tmp_path)
    client = make_keys(tmp_path, "client")
    (client / "service.key").write_text('public-key = "short"')
    with pytest.raises(InputError, match=r"service\.key holds no CURVE key"):
        Subscriber(free_endpoint(), keys=client)
    (tmp_path / "client.key").unlink()
    with pytest.raises(InputError, match="admits no client"):
        ControlServer(ANY_PORT, tmp_path)
