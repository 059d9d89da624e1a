// Package libzmq is the transport on libzmq, and the only user of that library.
// Its sockets are set up so that no call blocks, and none drops a message in silence.
// Without cgo, or with the build tag nolibzmq, it only says that it is missing.
//
// libzmq hides connections, so some of what package transport promises is imitated:
//
//   - A socket's monitor says which descriptors come and go, and each message says
//     through which it came. The Router works out its Peers from that (peers.go).
//   - libzmq does not say when one peer can be written to again. So the Router reports
//     that on a timer (writable.go), and a Conn shortens its next wait.
//   - It limits its queues by count, not by size. So large messages are counted
//     here until libzmq frees them (unsent.go).
//
// Some things it cannot do. docs/transports.md says what that means for a user.
//
//   - It holds all of a message in memory before it delivers the first frame.
//   - It cannot stop reading from one peer, or take back what it has queued for one.
//   - It sends to an identity, and not to a connection (see setUp in router.go).
//
// Waiting is done on the descriptor through which libzmq signals a socket. A Conn
// waits in Go's network poller, so that it holds no thread (polled.go). A Router
// waits in poll(2), which is faster for one busy socket.
package libzmq

import "github.com/titanicmq/titanic/internal/transport"

// Transport makes routers and dialers on libzmq.
var Transport transport.Transport = factory{}

type factory struct{}
