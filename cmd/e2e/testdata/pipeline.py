"""Pipelines polls of a large reply and a small one, and reads them only after a while.

usage: pipeline.py LARGE_UUID SMALL_UUID ENDPOINT
"""
import sys
import time

import zmq

large, small = (job.encode() for job in sys.argv[1:3])
socket = zmq.Context().socket(zmq.DEALER)
socket.linger, socket.rcvtimeo, socket.rcvhwm = 0, 80_000, 1
socket.connect(sys.argv[3])


def send(service: bytes, *body: bytes) -> None:
    socket.send_multipart([b"", b"MDPC01", service, *body])


def receive() -> list[bytes]:
    return socket.recv_multipart()[3:]


send(b"titanic.wait", large, b"80000")
assert receive()[:2] == [b"200", b"x"]

# Together the large replies are more than the broker keeps for a client that does not read.
polled = [large, small] * 12
for job in polled:
    send(b"titanic.reply", job)
send(b"titanic.close", large)
time.sleep(0.5)
for job in polled:
    status, request, padding = receive()
    assert (status, len(padding)) == (b"200", 16_000_000 if job == large else 0)
assert receive() == [b"200"]
