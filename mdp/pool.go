package mdp

import (
	"sync"
	"sync/atomic"

	"github.com/titanicmq/titanic/internal/zsock"
)

// maxIdle bounds the connections to one broker that a Client keeps between calls.
const maxIdle = 256

// A pool lends connections to one broker.
type pool struct {
	broker  zsock.Endpoint
	sockets *zsock.Context
	// Whoever sets one of these calls wakeAll.
	down, closed atomic.Bool

	mu   sync.Mutex
	idle []*zsock.Conn
	lent map[*zsock.Conn]struct{}
	out  sync.WaitGroup // counts lent
}

func names(pools []*pool) []string {
	brokers := make([]string, len(pools))
	for i, p := range pools {
		brokers[i] = string(p.broker)
	}
	return brokers
}

// take lends a connection, which must go to giveBack.
func (p *pool) take() (*zsock.Conn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed.Load() {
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

func (p *pool) wakeAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for conn := range p.lent {
		conn.Wake()
	}
}

func (p *pool) close() {
	p.closed.Store(true)
	p.wakeAll()
	p.out.Wait()
	for _, conn := range p.idle {
		conn.Abort()
	}
}
