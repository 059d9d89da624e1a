package main

import (
	"bufio"
	"cmp"
	"context"
	"net"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

// A wire is a bare TCP connection. After its first error, writes do nothing and
// reads return nothing, so a whole exchange needs one check.
type wire struct {
	conn net.Conn
	in   *bufio.Reader
	out  []byte
	err  error
}

func (s *site) wire(ctx context.Context) *wire {
	conn, err := net.Dial("tcp", s.address())
	if err == nil {
		context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) }) // it may be closed by then
		s.onClose(func() { _ = conn.Close() })                              // the run is over
	}
	return &wire{conn: conn, in: bufio.NewReaderSize(conn, 32<<10), err: err}
}

// flush reports whether all is well so far.
func (w *wire) flush() bool {
	if w.err == nil && len(w.out) > 0 {
		_, w.err = w.conn.Write(w.out)
	}
	w.out = w.out[:0]
	return w.err == nil
}

func (w *wire) fail(err error) { w.err = cmp.Or(w.err, err) }

// pipeline returns a Step that sends n requests, and then takes their answers.
func (w *wire) pipeline(n int, request, answer func()) load.Step {
	return func(context.Context) error {
		for range n {
			request()
		}
		for range n {
			answer()
		}
		return w.err
	}
}
