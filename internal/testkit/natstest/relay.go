package natstest

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
)

// A Relay is a way to a server that can be slowed, held up and cut.
type Relay struct {
	Address string
	// Rate, if set, is the bytes a second in each direction.
	Rate atomic.Int64

	listener net.Listener
	mu       sync.Mutex
	changed  sync.Cond
	isCut    bool
	isHeld   bool
	open     []net.Conn
}

// NewRelay listens on a free port. The caller must Close it.
func NewRelay(to string) *Relay {
	r := &Relay{Address: testkit.FreeAddress()}
	r.listener, r.changed.L = testkit.Must(net.Listen("tcp", r.Address)), &r.mu
	go func() {
		for in, err := r.listener.Accept(); err == nil; in, err = r.listener.Accept() {
			r.join(in, to)
		}
	}()
	return r
}

func (r *Relay) join(in net.Conn, to string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.isCut {
		if out, err := net.Dial("tcp", to); err == nil {
			r.open = append(r.open, in, out)
			go r.copy(in, out)
			go r.copy(out, in)
			return
		}
	}
	_ = in.Close() // nothing was written
}

func (r *Relay) copy(to, from net.Conn) {
	defer func() { _ = to.Close() }() // it may be closed already
	buffer := make([]byte, 256<<10)
	for {
		n, err := from.Read(buffer)
		if r.awaitRelease(); err != nil {
			return
		}
		if rate := r.Rate.Load(); rate > 0 {
			time.Sleep(time.Duration(n) * time.Second / time.Duration(rate))
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}

func (r *Relay) awaitRelease() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.isHeld {
		r.changed.Wait()
	}
}

// Hold is a network that has gone silent. Neither end is told, and what was sent arrives late.
func (r *Relay) Hold(isHeld bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.isHeld = isHeld
	r.changed.Broadcast()
}

// Cut hangs up on all connections, and on new ones.
func (r *Relay) Cut(isCut bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.isCut = isCut; isCut {
		for _, conn := range r.open {
			_ = conn.Close() // it may be closed already
		}
		r.open = nil
	}
}

// Close frees the port, and ends all connections.
func (r *Relay) Close() {
	_ = r.listener.Close() // it may be closed already
	r.Cut(true)
	r.Hold(false)
}
