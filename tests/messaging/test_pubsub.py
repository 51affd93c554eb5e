import sys

import msgpack
import pytest
import zmq

from rtgdpt import InputError, Subscriber
from rtgdpt.messaging.publisher import QUEUE_MESSAGES, Publisher
from rtgdpt.messaging.schema import MAX_MESSAGE_BYTES, encode
from tests.support.actuators import until
from tests.support.sockets import ANY_PORT, await_subscribers, greet


@pytest.fixture
def publisher():
    with Publisher(ANY_PORT, "run") as made:
        yield made


@pytest.fixture
def context():
    made = zmq.Context()
    yield made
    made.destroy(linger=0)


def test_a_plain_client_reads_topic_and_map_with_seq_per_topic(publisher, context):
    with context.socket(zmq.SUB) as plain:
        plain.subscribe("")
        plain.connect(publisher.endpoint)
        await_subscribers(publisher, 1)
        for topic in ("particles", "status", "particles"):
            publisher.publish(topic, {"x_um": [1.5]})
        frames = [plain.recv_multipart() for _ in range(3)]
    assert [(topic, msgpack.unpackb(payload)) for topic, payload in frames] == [
        (topic, {"x_um": [1.5], "v": 1, "run_id": "run", "seq": seq})
        for topic, seq in ((b"particles", 0), (b"status", 0), (b"particles", 1))
    ]


def test_subscribers_count_once_each_and_only_while_there(publisher):
    with (
        Subscriber(publisher.endpoint, passive=True) as passive,
        Subscriber(publisher.inner_endpoint) as inner,
    ):
        greet(publisher, inner)
        greet(publisher, passive)
        assert publisher.subscribers == 0
        with Subscriber(publisher.endpoint) as first:
            greet(publisher, first)
            publisher.admit()
            assert publisher.subscribers == 1
            with Subscriber(publisher.endpoint, ["status"]):
                await_subscribers(publisher, 2)
            await_subscribers(publisher, 1)
        await_subscribers(publisher, 0)


def test_iteration_gives_the_chosen_topics_and_ends_with_the_service():
    with Publisher(ANY_PORT, "run") as publisher:
        messages = Subscriber(publisher.endpoint, ["trigger"], timeout_s=30)
        greet(publisher, messages)
        for frame in range(500):
            publisher.publish("particles", {"frame": frame})
        publisher.publish("trigger", {"frame": 499})
        publisher.publish("status", {"state": "stopped"})
    with messages:
        assert [(message["topic"], message["frame"]) for message in messages] == [("trigger", 499)]


@pytest.mark.parametrize("latest", [False, True])
def test_silence_is_none_or_a_timeout(publisher, latest):
    with Subscriber(publisher.endpoint, timeout_s=0.02, latest=latest) as messages:
        assert messages.receive(0) is None
        with pytest.raises(TimeoutError, match=publisher.endpoint):
            next(iter(messages))


def test_latest_skips_frames_but_loses_no_event_however_long_the_reader_sleeps(publisher):
    frames, padding = 6 * QUEUE_MESSAGES, "x" * 4000  # more than the queues and the kernel hold
    with Subscriber(publisher.endpoint, latest=True, timeout_s=30) as messages:
        greet(publisher, messages)
        events = []
        for frame in range(frames):
            publisher.publish("particles", {"frame": frame, "padding": padding})
            if frame % 100 == 99:
                publisher.publish("trigger", {"frame": frame})
                events.append(("trigger", frame))
                until(lambda: len(messages._latest._events) == len(events))
        publisher.publish("status", {"state": "stopped", "frame": None})
        heard = [(message["topic"], message["frame"]) for message in messages]
    assert heard == [*events[:-1], ("particles", frames - 1), events[-1], ("status", None)]


def test_a_stalled_subscriber_loses_its_own_messages_only(publisher, context):
    with Subscriber(publisher.endpoint) as quick, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf = 1, 4096
        stalled.subscribe("")
        stalled.connect(publisher.endpoint)
        await_subscribers(publisher, 2)
        greet(publisher, quick)
        for frame in range(3 * QUEUE_MESSAGES):
            publisher.publish("particles", {"frame": frame, "padding": "x" * 10_000})
            assert quick.receive(30)["frame"] == frame
        kept = 0
        while stalled.poll(200):
            kept += stalled.recv_multipart()[0] == b"particles"
    assert 0 < kept < 2 * QUEUE_MESSAGES


@pytest.mark.parametrize("latest", [False, True])
def test_malformed_messages_are_skipped_and_counted(context, latest):
    with context.socket(zmq.XPUB) as source:
        source.bind(ANY_PORT)
        with Subscriber(source.last_endpoint.decode(), ["trigger"], latest=latest) as messages:
            while source.recv() != b"\x01trigger":
                pass
            good = encode({"v": 1, "name": "good"})
            bad = [[b"trigger"], [b"trigger", b"\xc1"], [b"trigger", good, good], [b"trigger\xff", good]]
            for frames in (*bad, [b"trigger", encode({"v": 2})], [b"trigger", good]):
                source.send_multipart(frames)
            assert messages.receive(30)["name"] == "good"
            assert messages.malformed == 5


def test_a_subscriber_refuses_an_oversized_message_and_goes_on(publisher):
    with Subscriber(publisher.endpoint) as messages:
        greet(publisher, messages)
        publisher.publish("particles", {"padding": "x" * MAX_MESSAGE_BYTES})
        publisher.publish("trigger", {})
        assert messages.receive(30)["topic"] == "trigger"
        assert messages.malformed == 1


def test_a_subscriber_carries_on_when_the_service_is_started_again():
    with Publisher(ANY_PORT, "first") as first:
        messages = Subscriber(first.endpoint)
        greet(first, messages)
    with messages, Publisher(first.endpoint, "second") as second:
        greet(second, messages)
        second.publish("particles", {})
        assert messages.receive(30)["run_id"] == "second"


def test_a_port_in_use_is_named(publisher):
    with pytest.raises(InputError, match=f"publish.endpoint: {publisher.endpoint} is already in use"):
        Publisher(publisher.endpoint, "other")


@pytest.mark.skipif(sys.platform == "win32", reason="no ipc transport")
def test_an_ipc_path_is_not_taken_from_its_owner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Publisher("ipc://messages", "first"), pytest.raises(InputError, match="already in use"):
        Publisher("ipc://messages", "second")
    with Publisher("ipc://messages", "third") as third, Subscriber("ipc://messages"):
        await_subscribers(third, 1)


def test_an_unknown_topic_lists_the_known_ones(publisher):
    with pytest.raises(InputError, match="particles, trigger, status"):
        Subscriber(publisher.endpoint, ["particle"])
