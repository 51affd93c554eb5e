"""Prints each frame's particles and triggers. Needs only `pip install pyzmq msgpack`.

python subscriber.py [ENDPOINT]
"""

import sys
from typing import Any

import msgpack
import zmq

SILENCE_MS = 2000


def show(frame: dict[str, Any]) -> None:
    depths = frame["z_um"]
    line = f"frame {frame['frame']}: {len(depths)} particles"
    if depths:
        line += f", mean depth {sum(depths) / len(depths):.1f} um"
    for name, trigger in frame["triggers"].items():
        line += f", {name} {'active' if trigger['active'] else 'inactive'}"
    print(line, flush=True)


def main(endpoint: str = "tcp://127.0.0.1:5556") -> int:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe("particles")
        socket.subscribe("status")
        socket.connect(endpoint)
        while True:
            if not socket.poll(SILENCE_MS):
                print("the service is silent", file=sys.stderr)
                continue
            topic, payload = socket.recv_multipart()
            message = msgpack.unpackb(payload)
            if message["v"] != 1:
                print("unknown message version", file=sys.stderr)
                return 1
            if topic == b"particles":
                show(message)
            elif message["state"] in ("stopped", "failed"):
                return int(message["state"] == "failed")


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:2]))
