package natsstore

import (
	"io"
	"net"
	"sync"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

// A relay is a way to a server that can be cut.
type relay struct {
	address string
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
	go func() { _, _ = io.Copy(a, b) }() // until they are closed
	go func() { _, _ = io.Copy(b, a) }()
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
