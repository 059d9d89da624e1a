"""With pyzmq alone: `DIR make ENDPOINT` makes a key, and `DIR NAME ENDPOINT` submits a job with one."""

import sys

import zmq
import zmq.auth

folder, name, endpoint = sys.argv[1:]
if name == "make":
    zmq.auth.create_certificates(folder, "python", metadata={"owner": "tests"})
    sys.exit()

socket = zmq.Context().socket(zmq.REQ)
socket.linger, socket.rcvtimeo = 0, 60_000
socket.curve_publickey, socket.curve_secretkey = zmq.auth.load_certificate(f"{folder}/{name}.key_secret")
socket.curve_serverkey, _ = zmq.auth.load_certificate(f"{folder}/server.key")
assert zmq.auth.load_certificate(f"{folder}/{name}.key")[0] in zmq.auth.load_certificates(folder)
socket.connect(endpoint)
socket.send_multipart([b"MDPC01", b"titanic.request", b"parked", b"body"])
assert socket.recv_multipart()[2] == b"200"
