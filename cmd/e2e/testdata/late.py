"""Pipelines submits with UUIDs of its own, reads nothing for a while, and then expects each answer in turn.

usage: late.py COUNT SECONDS ENDPOINT
"""
import sys
import time

import zmq

count, seconds = int(sys.argv[1]), int(sys.argv[2])
socket = zmq.Context().socket(zmq.DEALER)
socket.linger, socket.rcvtimeo, socket.rcvbuf = 0, 40_000, 4096
socket.connect(sys.argv[3])


def submit(n: int) -> None:
    socket.send_multipart([b"", b"MDPC01", b"titanic.submit", b'{"id":"%032x"}' % n, b"parked", b"x"])


first = 1 << 127
for n in range(first, first + count):
    submit(n)
time.sleep(seconds)
submit(first + count)
for n in range(first, first + count + 1):
    answer = socket.recv_multipart()[3:]
    assert answer == [b"200", b"%032x" % n], (n - first, answer)
