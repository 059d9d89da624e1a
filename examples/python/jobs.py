"""Titanic's additions with pyzmq alone: options, waiting, a verdict and a batch.

Start `titanic serve`, then run: python3 jobs.py [ENDPOINT]
"""
import json
import struct
import sys

import zmq

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555"
context = zmq.Context()
context.linger = 0
context.rcvtimeo = 60_000
client = context.socket(zmq.REQ)
client.connect(endpoint)


def call(service, *frames):
    client.send_multipart([b"MDPC01", service, *frames])
    return client.recv_multipart()[2:]


def submit(body, **options):
    status, *content = call(b"titanic.submit", json.dumps(options).encode(), b"halve", body)
    if status != b"200":
        sys.exit(status.decode())
    return content[0]


def pack(*frames):
    return struct.pack(">I", len(frames)) + b"".join(struct.pack(">I", len(f)) + f for f in frames)


jobs = [submit(b"42", priority=5, ttl="1h"), submit(b"7", delay="100ms", max_attempts=3)]

# An ordinary Majordomo worker, which gives up on odd numbers.
worker = context.socket(zmq.DEALER)
worker.connect(endpoint)
worker.send_multipart([b"", b"MDPW01", b"\x01", b"halve"])
for _ in jobs:
    while (message := worker.recv_multipart())[2] != b"\x02":
        worker.send_multipart([b"", b"MDPW01", b"\x04"])
    number = int(message[5])
    reply = [b"titanic.fail", b"odd number"] if number % 2 else [b"%d" % (number // 2)]
    worker.send_multipart([b"", b"MDPW01", b"\x03", message[3], b"", *reply])

for job in jobs:
    print(b" ".join(call(b"titanic.wait", job, b"30000")).decode())

print(call(b"titanic.batch", b"".join(pack(b"titanic.close", job) for job in jobs))[0].decode())
