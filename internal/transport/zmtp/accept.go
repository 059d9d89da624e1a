//go:build unix

package zmtp

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

// outOfDescriptors spaces out the tries to accept while the process has none left.
var outOfDescriptors = backoff.Policy{First: 5 * time.Millisecond, Cap: 250 * time.Millisecond}

// An acceptor takes new connections through their handshakes, on goroutines of its own.
type acceptor struct {
	// places bounds the connections. Further ones wait in the kernel's queue.
	places  *semaphore.Weighted
	arrive  func(arrival)
	open    context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	listeners []net.Listener
}

// An arrival is the outcome of a handshake. Unless it has an error, its receiver must
// close the descriptor, and then call release.
type arrival struct {
	agreement
	fd      int
	address string
	err     error
}

func newAcceptor(arrive func(arrival)) *acceptor {
	a := &acceptor{places: semaphore.NewWeighted(int64(min(sockets.DescriptorBudget(), mostLinks))), arrive: arrive}
	a.open, a.stop = context.WithCancel(context.Background())
	return a
}

func (a *acceptor) release() { a.places.Release(1) }

func (a *acceptor) listen(on transport.Endpoint) (transport.Endpoint, error) {
	listeners, bound, err := transport.Listen(on)
	for _, l := range listeners {
		a.listeners = append(a.listeners, l)
		a.running.Go(func() { a.accept(l, bound) })
	}
	return bound, err
}

func (a *acceptor) accept(l net.Listener, bound transport.Endpoint) {
	for a.open.Err() == nil {
		var conn net.Conn
		if !outOfDescriptors.Retry(a.open, func() bool {
			var err error
			if conn, err = l.Accept(); lacksDescriptor(err) {
				a.arrive(arrival{err: transport.ErrNoDescriptors})
			}
			return err == nil
		}) {
			return
		}
		if !a.takePlace(conn) {
			_ = conn.Close() // nothing was written
			return
		}
		a.running.Go(func() { a.greet(conn, bound) })
	}
}

// takePlace waits for a place, and returns false if the acceptor is closed first.
func (a *acceptor) takePlace(conn net.Conn) bool {
	if a.places.TryAcquire(1) {
		return true
	}
	a.arrive(arrival{address: conn.RemoteAddr().String(), err: transport.ErrNoDescriptors})
	return a.places.Acquire(a.open, 1) == nil
}

func (a *acceptor) greet(conn net.Conn, bound transport.Endpoint) {
	hangUp := func() { _ = conn.Close() } // a duplicate keeps the connection open
	defer hangUp()
	defer context.AfterFunc(a.open, hangUp)()

	got := arrival{address: conn.RemoteAddr().String()}
	if _, isIPC := bound.SocketPath(); isIPC { // the peer's end has no name
		got.address = string(bound)
	}
	if got.agreement, got.err = handshake(conn, routerSocket); got.err == nil {
		outOfDescriptors.Retry(a.open, func() bool {
			got.fd, got.err = sockets.Duplicate(conn.(syscall.Conn))
			return !lacksDescriptor(got.err)
		})
	}
	if got.err != nil {
		a.release()
	}
	if !isHangUp(got.err) { // which is what a check of the port looks like
		a.arrive(got)
	}
}

func isHangUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// close returns when there are no more arrivals.
func (a *acceptor) close() {
	a.stop()
	for _, l := range a.listeners {
		_ = l.Close() // it cannot fail on an open one
	}
	a.running.Wait()
}
