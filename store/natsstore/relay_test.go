package natsstore

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
)

// A relay is a way to a server that can be slowed, and cut.
type relay struct {
	address string
	rate    atomic.Int64 // bytes a second, if set
	mu      sync.Mutex
	isCut   bool
	open    []net.Conn
}

func newRelay(t *testing.T, to string) *relay {
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	r := &relay{address: listener.Addr().String()}
	t.Cleanup(func() {
		r.cut(true)
		testkit.OK(t, listener.Close())
	})
	go func() {
		for in, err := listener.Accept(); err == nil; in, err = listener.Accept() {
			r.join(in, testkit.Must(net.Dial("tcp", to)))
		}
	}()
	return r
}

func (r *relay) join(a, b net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open = append(r.open, a, b); r.isCut {
		r.hangUp()
	}
	go r.copy(a, b)
	go r.copy(b, a)
}

func (r *relay) copy(to, from net.Conn) {
	defer func() { _ = to.Close() }() // it may have been
	buffer := make([]byte, 256<<10)
	for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
		if rate := r.rate.Load(); rate > 0 {
			time.Sleep(time.Duration(n) * time.Second / time.Duration(rate))
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}

func (r *relay) cut(isCut bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.isCut = isCut; isCut {
		r.hangUp()
	}
}

func (r *relay) hangUp() {
	for _, conn := range r.open {
		_ = conn.Close() // it may have been
	}
	r.open = nil
}
