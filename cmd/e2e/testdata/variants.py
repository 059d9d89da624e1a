"""Peers that send the frames of widely used Majordomo code, where that departs from the RFCs.

usage: variants.py ENDPOINT

Each kind of client runs a job on each kind of worker. The broker's heartbeat should be short.
"""
import sys
import threading
import time
from collections.abc import Callable

import zmq

Frames = list[bytes]
Call = Callable[[bytes, Frames], Frames]
endpoint = sys.argv[1]
context = zmq.Context()
context.linger, context.rcvtimeo = 0, 80_000
heartbeats_answered = threading.Semaphore(0)
dismissals: list[bytes] = []


def connect(kind: int, **options: int | bytes) -> zmq.Socket:
    socket = context.socket(kind)
    for name, value in options.items():
        setattr(socket, name, value)
    socket.connect(endpoint)
    return socket


def php_worker() -> None:
    """It puts no empty frame after the client's address."""
    socket = connect(zmq.DEALER, heartbeat_ivl=50, heartbeat_timeout=80_000)
    socket.send_multipart([b"", b"MDPW01", b"\x01", b"php"])
    while True:
        _, _, command, *rest = socket.recv_multipart()
        if command == b"\x02":
            socket.send_multipart([b"", b"MDPW01", b"\x03", rest[0], *rest[2:]])
        elif command == b"\x04":
            socket.send_multipart([b"", b"MDPW01", b"\x04"])
        else:
            dismissals.append(b"php")


def node_worker() -> None:
    """It takes every message for a request, and never registers again."""
    socket = connect(zmq.DEALER)
    socket.send_multipart([b"", b"MDPW01", b"\x01", b"node"])
    while True:
        _, _, command, *rest = socket.recv_multipart()
        socket.send_multipart([b"", b"MDPW01", b"\x03", rest[0] if rest else b"undefined", b"", *rest[2:]])
        if command == b"\x04":
            heartbeats_answered.release()
        elif command != b"\x02":
            dismissals.append(b"node")


def majortomo_worker() -> None:
    """It speaks MDP/0.2 behind an empty frame, and here sends its first frame as a part."""
    socket = connect(zmq.DEALER)
    socket.send_multipart([b"", b"MDPW02", b"\x01", b"majortomo"])
    while True:
        empty, header, command, *rest = socket.recv_multipart()
        assert (empty, header) == (b"", b"MDPW02")
        if command == b"\x02":
            socket.send_multipart([b"", header, b"\x03", *rest[:3]])
            socket.send_multipart([b"", header, b"\x04", *rest[:2], *rest[3:]])
        elif command == b"\x05":
            socket.send_multipart([b"", header, b"\x05"])
        else:
            dismissals.append(b"majortomo")


def majortomo_client() -> Call:
    socket = connect(zmq.DEALER)

    def call(service: bytes, body: Frames) -> Frames:
        socket.send_multipart([b"", b"MDPC02", b"\x02", service, *body])
        reply: Frames = []
        command = b"\x03"
        while command == b"\x03":
            empty, header, command, *part = socket.recv_multipart()
            assert (empty, header) == (b"", b"MDPC02") and command in (b"\x03", b"\x04")
            reply += part
        return reply

    return call


def client(socket: zmq.Socket, *envelope: bytes) -> Call:
    def call(service: bytes, body: Frames) -> Frames:
        opening = [*envelope, b"MDPC01", service]
        socket.send_multipart(opening + body)
        answer = socket.recv_multipart()
        assert answer[:len(opening)] == opening, answer
        return answer[len(opening):]

    return call


for work in php_worker, node_worker, majortomo_worker:
    threading.Thread(target=work, daemon=True).start()
for _ in range(5):
    assert heartbeats_answered.acquire(timeout=80)

for call in (
    majortomo_client(),
    client(connect(zmq.REQ, req_correlate=1, req_relaxed=1)),
    client(connect(zmq.REQ, identity=b"fixed", heartbeat_ivl=50, heartbeat_timeout=80_000)),
    client(connect(zmq.ROUTER, connect_routing_id=b"broker"), b"broker", b""),
):
    for service in b"php", b"node", b"majortomo":
        body = [b"first", b"second"]
        assert call(service, body) == body
        status, job = call(b"titanic.request", [service, *body])
        for _ in range(4000):
            if (reply := call(b"titanic.reply", [job])) != [b"300"]:
                break
            time.sleep(0.02)
        assert reply == [b"200", *body], reply
        assert call(b"titanic.close", [job]) == [b"200"]
assert not dismissals, dismissals
