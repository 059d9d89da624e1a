//go:build unix

package zmtp

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/internal/inbox"
	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

// A router implements transport.Router. Only its Inbox and its arrivals are shared with
// other goroutines.
type router struct {
	*inbox.Inbox
	wakeFD   int
	poller   poller
	acceptor *acceptor
	arrivals *mailbox.Mailbox[arrival]

	now          time.Time // when Poll was last called
	byFD         map[int]*link
	byPeer       map[*transport.Peer]*link // it lacks the abandoned links
	lastIdentity uint32
	buffer       []byte // for reading any link
	closing      bool

	// What is to be done at the next Poll or Flush.
	polled           bool // Wait has just asked the poller
	toRead, toFlush  []*link
	writable, closed []*transport.Peer

	pools     [poolKinds]pool
	timed     map[*link]struct{} // see checkTimed
	nextCheck time.Time          // of those

	// These are the constants of the same names, except in tests.
	stallLimit time.Duration
	mostPasses int
}

func (factory) NewRouter(keys *transport.ServerKeys) (transport.Router, error) {
	if keys != nil {
		return nil, errCurve
	}
	p, err := newPoller()
	if err != nil {
		return nil, fmt.Errorf("set up a poller: %w", err)
	}
	return newRouter(p)
}

func newRouter(p poller) (_ transport.Router, err error) {
	r := &router{
		poller: p, arrivals: mailbox.New[arrival](), now: time.Now(), lastIdentity: rand.Uint32(), buffer: make([]byte, readSize),
		byFD: map[int]*link{}, byPeer: map[*transport.Peer]*link{}, timed: map[*link]struct{}{},
		stallLimit: stallLimit, mostPasses: mostPasses,
	}
	if r.Inbox, r.wakeFD, err = inbox.New(); err == nil {
		if err = p.add(r.wakeFD, readable); err != nil {
			r.ClosePipe()
		}
	}
	if err != nil {
		p.close()
		return nil, fmt.Errorf("set up a poller: %w", err)
	}
	r.acceptor = newAcceptor(func(a arrival) {
		r.arrivals.Put(a)
		r.Wake()
	})
	return r, nil
}

func (r *router) Bind(on transport.Endpoint) (transport.Endpoint, error) {
	return r.acceptor.listen(on)
}

func (r *router) Poll(limit int, to transport.Events) (caughtUp bool, err error) {
	r.now = time.Now()
	r.arrivals.Drain(func(a arrival) {
		if a.err != nil {
			to.NotServed(a.address, a.err)
		} else {
			r.addLink(a)
		}
	})
	if !r.polled {
		if err := r.poller.wait(0, r.noteReady); err != nil && !errors.Is(err, unix.EINTR) {
			return false, err
		}
	}
	r.polled = false
	r.readAll(&turn{to, limit})
	if !r.nextCheck.IsZero() && !r.now.Before(r.nextCheck) {
		r.checkTimed()
	}
	report(&r.writable, to.Writable)
	report(&r.closed, to.Closed)
	return len(r.toRead) == 0, nil
}

// report empties a list, to which event may add.
func report(peers *[]*transport.Peer, event func(*transport.Peer)) {
	for i := 0; i < len(*peers); i++ {
		event((*peers)[i])
	}
	*peers = nil
}

func (r *router) noteReady(fd int, ready readiness) {
	if fd == r.wakeFD {
		r.ClearWake()
		return
	}
	l := r.byFD[fd]
	if l.hungUp = l.hungUp || ready&hungUp != 0; ready&(readable|hungUp) != 0 {
		r.scheduleRead(l)
	}
	if ready&writable != 0 {
		r.scheduleFlush(l)
	}
}

func (r *router) Wait(until time.Time) error {
	r.Flush()
	return r.Sleep(deadline.Earliest(until, r.nextCheck), r.hasNews, r.block)
}

func (r *router) hasNews() bool {
	return len(r.toRead)+len(r.writable)+len(r.closed)+r.arrivals.Len() > 0
}

func (r *router) block(milliseconds int) error {
	r.polled = true
	return r.poller.wait(milliseconds, r.noteReady)
}

func (r *router) Close() {
	r.acceptor.close()
	r.arrivals.Drain(func(a arrival) {
		if a.err == nil {
			r.addLink(a)
		}
	})
	r.linger()
	for _, l := range r.byFD {
		r.closeLink(l)
	}
	r.poller.close()
	r.ClosePipe()
}

// linger sends what is left, and waits for the peers that were sent something lately to
// hang up in turn. Closing a socket that has unread input resets it, which would lose
// what is still on its way.
func (r *router) linger() {
	r.now, r.closing = time.Now(), true
	for _, l := range r.byFD {
		if l.out.size == 0 && r.now.Sub(l.progressed) > sockets.Linger {
			r.closeLink(l)
			continue
		}
		r.ignore(l)
	}
	for end := r.now.Add(sockets.Linger); len(r.byFD) > 0 && time.Now().Before(end); {
		r.Flush()
		_ = r.poller.wait(int(time.Until(end).Milliseconds())+1, r.noteReady) // the loop is bounded in any case
		r.readAll(&turn{left: 1})
	}
}
