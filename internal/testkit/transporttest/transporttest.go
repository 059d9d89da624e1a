// Package transporttest has the bare sockets with which tests play a broker or its peers.
package transporttest

import (
	"testing"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport"
)

// Listen returns a Router that is closed when the test ends, and where it listens.
func Listen(t testing.TB, tr transport.Transport, endpoint string) (transport.Router, transport.Endpoint) {
	r := testkit.Must(tr.NewRouter(nil))
	t.Cleanup(r.Close)
	return r, testkit.Must(r.Bind(transport.Endpoint(endpoint)))
}

// Connect returns a connected Conn, which is aborted when the test ends.
func Connect(t testing.TB, tr transport.Transport, to transport.Endpoint) transport.Conn {
	dialer := testkit.Must(tr.NewDialer(nil))
	t.Cleanup(dialer.Close)
	conn := testkit.Must(dialer.Dial(to))
	t.Cleanup(conn.Abort)
	testkit.OK(t, conn.AwaitConnection(time.Now().Add(testkit.Patience), nil))
	return conn
}

// A Message is one that a Router has received.
type Message struct {
	From   transport.Peer
	Key    curve.Key
	Frames [][]byte
}

// A Recorder keeps the events of a Router. It implements transport.Events.
type Recorder struct {
	Messages               []Message
	ClosedPeers, Writables []transport.Peer
	FailedHandshakes       int
}

// Message records the event.
func (r *Recorder) Message(from transport.Peer, key curve.Key, frames [][]byte) {
	r.Messages = append(r.Messages, Message{from, key, frames})
}

// Closed records the event.
func (r *Recorder) Closed(peer transport.Peer) { r.ClosedPeers = append(r.ClosedPeers, peer) }

// Writable records the event.
func (r *Recorder) Writable(peer transport.Peer) { r.Writables = append(r.Writables, peer) }

// HandshakeFailed records the event.
func (r *Recorder) HandshakeFailed() { r.FailedHandshakes++ }

// Await polls a Router for one message at a time, until done returns true for its
// events so far. It returns those. Only the Router itself ends each wait.
func Await(t testing.TB, router transport.Router, done func(*Recorder) bool) *Recorder {
	t.Helper()
	events, deadline := &Recorder{}, time.Now().Add(testkit.Patience)
	for {
		caughtUp := testkit.Must(router.Poll(1, events))
		if done(events) {
			return events
		}
		if caughtUp {
			testkit.OK(t, router.Wait(deadline))
		}
		if !time.Now().Before(deadline) {
			t.Fatal("the router did not report what was awaited")
		}
	}
}

// Next waits for a Router's next message.
func Next(t testing.TB, router transport.Router) Message {
	t.Helper()
	return Await(t, router, func(r *Recorder) bool { return len(r.Messages) > 0 }).Messages[0]
}
