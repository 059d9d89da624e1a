"""A client, a worker and a broker written from RFCs 7, 8 and 9, sharing nothing with the Go code.

usage: peers.py client|worker|broker ENDPOINT
"""
import collections
import random
import re
import sys
import time

import zmq

C, W = b"MDPC01", b"MDPW01"
READY, REQUEST, REPLY, HEARTBEAT, DISCONNECT = (bytes([n]) for n in range(1, 6))
role, endpoint = sys.argv[1:]
context = zmq.Context()
context.linger = 0


def client():
    socket = context.socket(zmq.REQ)
    socket.rcvtimeo = 80_000
    socket.connect(endpoint)

    def call(service, *body):
        socket.send_multipart([C, service, *body])
        header, name, *reply = socket.recv_multipart()
        assert (header, name) == (C, service), (header, name)
        return reply

    assert call(b"mmi.nothing", b"x") == [b"501"]
    assert call(b"mmi.service", b"nobody") == [b"404"]
    for body in [b""], [b"", b"a\nb\r\n", b"", b"\0"], [b"%d" % n for n in range(1000)], [random.randbytes(10 << 20)]:
        assert call(b"echo", *body) == body
        status, job = call(b"titanic.request", b"echo", *body)
        assert status == b"200" and re.fullmatch(b"[0-9a-fA-F]{32}", job), (status, job)
        for _ in range(4000):
            if (reply := call(b"titanic.reply", job)) != [b"300"]:
                break
            time.sleep(0.02)
        assert reply == [b"200", *body] == call(b"titanic.reply", job)
        assert call(b"titanic.close", job) == [b"200"] == call(b"titanic.close", job)
        assert call(b"titanic.reply", job) == [b"400"]
    print("ok")


def worker():
    socket = context.socket(zmq.DEALER)
    socket.connect(endpoint)
    socket.send_multipart([b"", W, READY, b"echo"])
    while True:
        if not socket.poll(1000):
            socket.send_multipart([b"", W, HEARTBEAT])
            continue
        empty, header, command, *rest = socket.recv_multipart()
        assert (empty, header) == (b"", W)
        if command == REQUEST:
            assert rest[0] and rest[1] == b"" and len(rest) > 2
            socket.send_multipart([b"", W, REPLY, *rest])
        else:
            assert command == HEARTBEAT and not rest, command


def broker():
    socket = context.socket(zmq.ROUTER)
    socket.backlog = 1000
    socket.bind(endpoint)
    queues, idle = collections.defaultdict(collections.deque), collections.defaultdict(collections.deque)
    services = {}  # by worker
    while True:
        peer, empty, header, subject, *rest = socket.recv_multipart()
        assert empty == b"" and header in (C, W)
        service = subject if header == C else services.get(peer)
        if header == C and subject.startswith(b"mmi."):
            status = b"501" if subject != b"mmi.service" else b"200" if rest[0] in services.values() else b"404"
            socket.send_multipart([peer, b"", C, subject, status])
        elif header == C:
            assert rest
            queues[service].append([peer, b"", *rest])
        elif subject == READY:
            assert service is None
            (service,) = rest
            services[peer] = service
            idle[service].append(peer)
        elif subject == REPLY:
            assert rest[1] == b"" and len(rest) > 2
            socket.send_multipart([rest[0], b"", C, service, *rest[2:]])
            idle[service].append(peer)
        elif subject == HEARTBEAT:
            socket.send_multipart([peer, b"", W, HEARTBEAT])
        else:
            assert subject == DISCONNECT and not rest
            services.pop(peer, None)
            idle[service] = collections.deque(w for w in idle[service] if w != peer)
        while queues[service] and idle[service]:
            socket.send_multipart([idle[service].popleft(), b"", W, REQUEST, *queues[service].popleft()])


{"client": client, "worker": worker, "broker": broker}[role]()
