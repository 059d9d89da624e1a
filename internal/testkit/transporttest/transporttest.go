// Package transporttest has the bare sockets with which tests play a broker or its peers.
package transporttest

import (
	"cmp"
	"testing"
	"time"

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
	conn := testkit.Must(dialer.Dial(to, transport.MaxMessage))
	t.Cleanup(conn.Abort)
	testkit.OK(t, conn.AwaitConnection(time.Now().Add(testkit.Patience), nil))
	return conn
}

// A Message is one that a Router has received.
type Message struct {
	From   *transport.Peer
	Frames [][]byte
	// Discarded is set instead of Frames for one that was too large.
	Discarded *transport.TooLargeError
}

// A Recorder keeps the events of a Router. It implements transport.Events.
type Recorder struct {
	// MaxMessage is the answer to Limit. Default: transport.MaxMessage.
	MaxMessage int

	Messages               []Message
	ClosedPeers, Writables []*transport.Peer
	NotServedCauses        []error
}

// Limit returns MaxMessage.
func (r *Recorder) Limit(*transport.Peer, [][]byte) int {
	return cmp.Or(r.MaxMessage, transport.MaxMessage)
}

// Message records the event.
func (r *Recorder) Message(from *transport.Peer, frames [][]byte) {
	r.Messages = append(r.Messages, Message{From: from, Frames: frames})
}

// TooLarge records the event.
func (r *Recorder) TooLarge(from *transport.Peer, discarded *transport.TooLargeError) {
	r.Messages = append(r.Messages, Message{From: from, Discarded: discarded})
}

// Closed records the event.
func (r *Recorder) Closed(peer *transport.Peer) { r.ClosedPeers = append(r.ClosedPeers, peer) }

// Writable records the event.
func (r *Recorder) Writable(peer *transport.Peer) { r.Writables = append(r.Writables, peer) }

// NotServed records the event.
func (r *Recorder) NotServed(_ string, cause error) {
	r.NotServedCauses = append(r.NotServedCauses, cause)
}

// Await polls a Router for one message at a time, until done returns true for its
// events so far. It returns those. Only the Router itself ends each wait.
func Await(t testing.TB, router transport.Router, done func(*Recorder) bool) *Recorder {
	t.Helper()
	events := &Recorder{}
	Run(t, router, events, func() bool { return done(events) })
	return events
}

// Run is Await for any receiver of events.
func Run(t testing.TB, router transport.Router, events transport.Events, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(testkit.Patience); ; {
		caughtUp := testkit.Must(router.Poll(1, events))
		if router.Flush(); done() {
			return
		}
		if caughtUp {
			testkit.OK(t, router.Wait(deadline))
			router.RunPosted()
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
