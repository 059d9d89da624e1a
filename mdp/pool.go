package mdp

import (
	"sync"
	"sync/atomic"

	"github.com/titanicmq/titanic/internal/transport"
)

// maxIdle bounds the connections to one broker that a Client keeps between calls.
const maxIdle = 256

// A pool has the connections to one broker. It lends them for one call at a time, apart from a multiplexed one.
type pool struct {
	broker       transport.Endpoint
	dialer       transport.Dialer
	messageLimit int
	// Whoever sets one of these calls interruptAll.
	down, closed atomic.Bool

	link  atomic.Pointer[callLink] // the multiplexed connection, if there is one
	plain atomic.Bool              // the broker has not accepted the offer of that

	mu          sync.Mutex
	negotiation *negotiation // nil if there is none
	idle        []transport.Conn
	inUse       map[transport.Conn]struct{}
	out         sync.WaitGroup // counts the connections in use
}

func names(pools []*pool) []string {
	brokers := make([]string, len(pools))
	for i, p := range pools {
		brokers[i] = string(p.broker)
	}
	return brokers
}

func (p *pool) checkOpen() error {
	if p.closed.Load() {
		return ErrClosed
	}
	return nil
}

// take lends a connection, which must go to giveBack.
func (p *pool) take() (transport.Conn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.checkOpen(); err != nil {
		return nil, err
	}
	conn := p.takeIdle()
	if conn == nil {
		var err error
		if conn, err = p.dialer.Dial(p.broker, p.messageLimit); err != nil {
			return nil, err
		}
	}
	p.inUse[conn] = struct{}{}
	p.out.Add(1)
	return conn, nil
}

func (p *pool) takeIdle() transport.Conn {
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

func (p *pool) giveBack(conn transport.Conn, reusable bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if reusable && len(p.idle) < maxIdle {
		p.idle = append(p.idle, conn)
	} else {
		conn.Abort()
	}
	delete(p.inUse, conn)
	p.out.Done()
}

func (p *pool) interruptAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for conn := range p.inUse {
		conn.Interrupt()
	}
	if p.negotiation != nil {
		p.negotiation.cancel()
	}
}

func (p *pool) close() {
	p.closed.Store(true)
	p.interruptAll()
	p.out.Wait()
	for _, conn := range p.idle {
		conn.Abort()
	}
}
