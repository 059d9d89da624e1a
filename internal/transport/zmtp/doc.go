// Package zmtp is the transport in Go. It speaks ZeroMQ's wire protocol as a ROUTER or
// a DEALER with the NULL mechanism, to peers of ZMTP 3.1, 3.0, 2.0 and 1.0 (ZeroMQ RFCs
// 37, 23, 15 and 13).
//
// Both ends share the protocol, which does no I/O apart from the handshake:
//
//   - handshake.go finds out the peer's version, and exchanges types and identities.
//   - framing.go has the formats of frames, and decoder.go turns a stream into messages.
//
// A Conn (conn.go) is a net.Conn with a goroutine that reads, and runs on any system.
//
// A Router runs on Unix. Each new connection has a goroutine for its handshake
// (accept.go). From then on it is a link, which the Router's owner reads (read.go) and
// writes (write.go) without blocking, when the poller says so. So a message passes no
// other thread and no lock, and an idle connection has no goroutine and no buffer.
// intake.go bounds the memory of the large messages that are arriving, and timers.go
// looks after the links that wait or are silent.
package zmtp

import (
	"errors"

	"github.com/titanicmq/titanic/internal/transport"
)

// Transport makes routers and dialers that speak no CURVE.
var Transport transport.Transport = factory{}

type factory struct{}

var errCurve = errors.New("CURVE needs the libzmq transport")
