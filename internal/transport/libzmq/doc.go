// Package libzmq is the transport on libzmq, and the only user of that library.
// Its sockets are set up so that no call blocks, and none drops a message in silence.
//
// libzmq hides connections, so some of what package transport promises is imitated:
//
//   - libzmq says that a connection has ended, but not whose. So the Router then
//     sends a probe to every watched peer, and sees which send fails (sweep.go).
//   - It does not say when one peer can be written to again. So the Router reports
//     that on a timer (writable.go), and a Conn shortens its next wait.
//   - It limits its queues by count, not by size. So large messages are counted
//     here until libzmq frees them (unsent.go).
//   - It reconnects by itself. The owner of a Conn who does not look in between
//     misses that the connection broke, and needs a timeout as well.
//   - It holds all of a message in memory before it delivers the first frame.
//
// Waiting is done on the descriptor through which libzmq signals a socket. A Conn
// waits in Go's network poller, so that it holds no thread (polled.go). A Router
// waits in poll(2), which is faster for one busy socket (waiter.go).
package libzmq

import "github.com/titanicmq/titanic/internal/transport"

// Transport makes routers and dialers on libzmq.
var Transport transport.Transport = factory{}

type factory struct{}
