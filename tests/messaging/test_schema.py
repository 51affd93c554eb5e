import pickle

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtgdpt.errors import InputError
from rtgdpt.messaging.endpoints import check_endpoint, is_local
from rtgdpt.messaging.schema import MAX_DEPTH, MalformedError, decode, encode, require_plain

scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats(allow_nan=False) | st.text()


@given(st.dictionaries(st.text(), scalars | st.lists(scalars)))
def test_plain_maps_come_back_unchanged(fields):
    message = fields | {"v": 1}
    assert decode(encode(message)) == message
    require_plain(message)


@given(st.binary(max_size=64))
def test_any_bytes_are_a_message_or_malformed(payload):
    try:
        message = decode(b"\x82\xa1v\x01" + payload)
    except MalformedError:
        return
    assert message["v"] == 1


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        pickle.dumps({"v": 1}),
        msgpack.packb([1]),
        msgpack.packb({"v": 1}) + b"\x00",
        msgpack.packb({"v": 1, "a": msgpack.ExtType(1, b"x")}),
        msgpack.packb({"v": 1, 2: 3}),
        b"\xdd\xff\xff\xff\xff",  # claims four billion items
        b"\x91" * 5000,
    ],
    ids=["empty", "pickle", "list", "trailing", "extension", "number key", "huge", "deep"],
)
def test_what_is_not_a_plain_map_is_refused(payload):
    with pytest.raises(MalformedError):
        decode(payload)


def test_a_newer_version_is_refused_by_number():
    with pytest.raises(MalformedError, match="v is 2"):
        decode(encode({"v": 2}))


def test_nesting_and_bytes_are_not_plain():
    nested = 0
    for _ in range(MAX_DEPTH):
        nested = [nested]
    require_plain(nested)
    for value in ([nested], {"a": b"bytes"}, {b"key": 1}):
        with pytest.raises(MalformedError):
            require_plain(value)


@pytest.mark.parametrize(
    "text", ["5556", "127.0.0.1:5556", "tcp://127.0.0.1", "tcp://a:70000", "udp://a:1", ""]
)
def test_a_bad_endpoint_gets_an_example(text):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        check_endpoint(text)


def test_only_loopback_counts_as_local():
    assert all(map(is_local, ["tcp://127.0.0.1:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc:///tmp/a"]))
    others = ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://eth0:1", "tcp://127.0.0.1.example:1", "tcp://[::]:1"]
    assert not any(map(is_local, others))
