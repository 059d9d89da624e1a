"""Peers for MDP/0.2, written from RFC 18 and sharing nothing with the Go code.

usage: peers02.py worker|broker ENDPOINT
       peers02.py client 0.1|0.2 0.1|0.2 ENDPOINT     its own version, and the worker's
"""
import collections
import sys

import zmq

C, W = b"MDPC02", b"MDPW02"
CALL, CLIENT_PARTIAL, CLIENT_FINAL = b"\1", b"\2", b"\3"
READY, REQUEST, PARTIAL, FINAL, HEARTBEAT, DISCONNECT = (bytes([n]) for n in range(1, 7))
role, *versions, endpoint = sys.argv[1:]
context = zmq.Context()
context.linger = 0


def client(own, workers):
    socket = context.socket(zmq.DEALER)
    socket.rcvtimeo = 80_000
    socket.connect(endpoint)
    for body in [b""], [b"a", b"", b"b\0", b"c" * 100_000]:
        if own == "0.1":
            socket.send_multipart([b"", b"MDPC01", b"echo", *body])
            expected = [[b"", b"MDPC01", b"echo", *body]]
        else:
            socket.send_multipart([C, CALL, b"echo", *body])
            streamed = len(body) - 1 if workers == "0.2" else 0
            expected = [[C, CLIENT_PARTIAL, b"echo", f] for f in body[:streamed]] + [[C, CLIENT_FINAL, b"echo", *body[streamed:]]]
        assert [socket.recv_multipart() for _ in expected] == expected
    assert not socket.poll(100)


def worker():
    """Echoes each frame but the last as a partial reply. "twice" makes the reply larger than the request."""
    socket = context.socket(zmq.DEALER)
    socket.connect(endpoint)
    socket.send_multipart([W, READY, b"echo"])
    while True:
        if not socket.poll(1000):
            socket.send_multipart([W, HEARTBEAT])
            continue
        header, command, *rest = socket.recv_multipart()
        assert header == W
        if command == REQUEST:
            address, empty, *body = rest
            assert address and empty == b"" and body
            for part in body[:-1] * (2 if body[-1] == b"twice" else 1):
                socket.send_multipart([W, PARTIAL, address, b"", part])
            socket.send_multipart([W, FINAL, address, b"", body[-1]])
        else:
            assert command == HEARTBEAT and not rest, command


def broker():
    """Knows no other version, and ends at the first frame that is not the RFC's."""
    socket = context.socket(zmq.ROUTER)
    socket.backlog = 1000
    socket.bind(endpoint)
    queues, idle = collections.defaultdict(collections.deque), collections.defaultdict(collections.deque)
    services = {}  # by worker
    while True:
        peer, header, command, *rest = socket.recv_multipart()
        service = services.get(peer)
        if header == C:
            service, *body = rest
            assert command == CALL and body
            if service == b"mmi.service":
                socket.send_multipart([peer, C, CLIENT_FINAL, service, b"200" if body[0] in services.values() else b"404"])
            else:
                queues[service].append([peer, b"", *body])
        elif (header, command) == (W, READY):
            (service,) = rest
            services[peer] = service
            idle[service].append(peer)
        elif (header, command) in ((W, PARTIAL), (W, FINAL)):
            address, empty, *body = rest
            assert empty == b"" and body
            socket.send_multipart([address, C, CLIENT_FINAL if command == FINAL else CLIENT_PARTIAL, service, *body])
            if command == FINAL:
                idle[service].append(peer)
        elif (header, command, rest) == (W, HEARTBEAT, []):
            socket.send_multipart([peer, W, HEARTBEAT])
        else:
            assert (header, command, rest) == (W, DISCONNECT, [])
            services.pop(peer, None)
            idle[service] = collections.deque(w for w in idle[service] if w != peer)
        while queues[service] and idle[service]:
            socket.send_multipart([idle[service].popleft(), W, REQUEST, *queues[service].popleft()])


{"client": client, "worker": worker, "broker": broker}[role](*versions)
