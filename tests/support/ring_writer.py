"""A process that fills a ring as fast as it can. Every pixel holds its frame's index."""

import itertools

import numpy as np

from rtgdpt.service.frames.ring import RingWriter


def write_for_ever(name):
    ring = RingWriter(name)
    for frame in itertools.count(ring.count):
        ring.write(np.broadcast_to(np.uint16(frame % 2**16), ring.shape), frame, 0, 0)
