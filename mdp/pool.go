package mdp

import (
	"context"
	"sync"

	"github.com/titanicmq/titanic/internal/zsock"
)

// maxIdle bounds the connections that a Client keeps between calls.
const maxIdle = 256

// A pool lends connections to a Client's calls.
type pool struct {
	broker  zsock.Endpoint
	sockets *zsock.Context
	calls   chan struct{} // one token for each call in flight
	closed  chan struct{}
	close   func()

	mu   sync.Mutex
	idle []*zsock.Conn
	lent map[*zsock.Conn]struct{}
	out  sync.WaitGroup // counts lent
}

func newPool(broker zsock.Endpoint, keys *zsock.ClientKeys, maxCalls int) (*pool, error) {
	sockets, err := zsock.NewContext()
	if err != nil {
		return nil, err
	}
	sockets.Keys = keys
	p := &pool{
		broker:  broker,
		sockets: sockets,
		calls:   make(chan struct{}, maxCalls),
		closed:  make(chan struct{}),
		lent:    map[*zsock.Conn]struct{}{},
	}
	p.close = sync.OnceFunc(p.shutDown)
	return p, nil
}

func (p *pool) enter(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case p.calls <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-p.closed:
		return ErrClosed
	}
}

func (p *pool) leave() { <-p.calls }

func (p *pool) isClosed() bool {
	select {
	case <-p.closed:
		return true
	default:
		return false
	}
}

// take lends a connection, which must go to put or discard.
func (p *pool) take() (*zsock.Conn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.isClosed() {
		return nil, ErrClosed
	}
	conn := p.takeIdle()
	if conn == nil {
		var err error
		if conn, err = p.sockets.Dial(p.broker); err != nil {
			return nil, err
		}
	}
	p.lent[conn] = struct{}{}
	p.out.Add(1)
	return conn, nil
}

func (p *pool) takeIdle() *zsock.Conn {
	for len(p.idle) > 0 {
		conn := p.idle[len(p.idle)-1]
		p.idle = p.idle[:len(p.idle)-1]
		if conn.Quiet() {
			return conn
		}
		conn.Abort() // broken, or holding a second reply to its last call
	}
	return nil
}

func (p *pool) put(conn *zsock.Conn)     { p.giveBack(conn, true) }
func (p *pool) discard(conn *zsock.Conn) { p.giveBack(conn, false) }

func (p *pool) giveBack(conn *zsock.Conn, reusable bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if reusable && len(p.idle) < maxIdle {
		p.idle = append(p.idle, conn)
	} else {
		conn.Abort()
	}
	delete(p.lent, conn)
	p.out.Done()
}

func (p *pool) shutDown() {
	p.mu.Lock()
	close(p.closed)
	for conn := range p.lent {
		conn.Wake()
	}
	p.mu.Unlock()
	p.out.Wait()
	for _, conn := range p.idle {
		conn.Abort()
	}
	p.sockets.Close()
}
