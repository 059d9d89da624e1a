package mdp

import (
	"context"
	"errors"
	"math"
	"sync"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
)

// A multiplexer is one Run of a Worker. It offers each broker to multiplex, and has a session for
// each slot while its broker does not.
//
// Every slot is free, or has a session, or has a running task. Jobs keep running when the
// connection is lost, and are claimed on the next (claims.go).
type multiplexer struct {
	*Worker
	// stop ends when the Worker is to stop, and work when its Handlers are.
	stop, work context.Context
	dialer     transport.Dialer

	mu       sync.Mutex
	changed  sync.Cond          // a task has ended or been released, or a session has ended
	link     *multiplex.Link    // nil between connections
	broker   transport.Endpoint // that of link
	accepted bool               // the broker has sent something on it
	attached map[uint64]*slotTask
	detached map[*slotTask]struct{} // the broker knows nothing of these
	running  int                    // tasks, of both kinds
	// announced is the number of slots that the broker was last told.
	announced int

	sessions     int
	endSessions  context.CancelFunc // nil unless they are wanted
	startSession func()
}

var errStopping = errors.New("the worker is stopping")

func (m *multiplexer) run() {
	m.changed.L, m.attached, m.detached = &m.mu, map[uint64]*slotTask{}, map[*slotTask]struct{}{}
	connecting, disconnect := context.WithCancel(context.Background())
	go func() {
		m.drain()
		disconnect()
	}()
	m.reconnect(connecting, 0, func(to destination) (bool, error) { return m.connect(connecting, to) })
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.sessions > 0 {
		m.changed.Wait()
	}
}

// connect offers one broker to multiplex, and serves it until the connection ends.
func (m *multiplexer) connect(ctx context.Context, to destination) (accepted bool, err error) {
	if m.hasClaims() && len(m.route.brokers) > 1 { // a server waits for those only briefly
		to.dialTime = quickDial
	}
	offer := m.route.offer(m.dialer, to.broker, to.dialTime, m.log)
	offer.OnPlain = func(declined bool) {
		accepted = true
		m.fallBack(to.turn, declined)
	}
	link, err := offer.Make(ctx)
	if err != nil {
		return accepted, publicError(err)
	}
	m.connected.Add(1)
	defer m.connected.Add(-1)
	defer context.AfterFunc(ctx, func() { link.End(errStopping) })()
	m.attach(link, to.broker)
	err = link.Serve(m, m.cfg.Heartbeat)
	accepted = m.detach()
	link.Close(&multiplex.Command{Kind: multiplex.Goodbye, Number: multiplex.Flag(!errors.Is(err, errStopping))})
	return accepted, publicError(err)
}

// announce tells the broker how many slots it may use, if that has changed. The caller holds mu.
func (m *multiplexer) announce() {
	slots := m.cfg.Concurrency - m.sessions
	for t := range m.detached {
		if !t.finished {
			slots--
		}
	}
	if m.stop.Err() != nil {
		slots = 0
	}
	if m.link != nil && slots != m.announced {
		m.sendReady(slots)
		m.link.FlushSoon()
	}
}

func (m *multiplexer) sendReady(slots int) {
	m.announced = slots
	m.link.Add(&multiplex.Command{Kind: multiplex.Ready, Number: uint32(min(slots, math.MaxInt32)), Service: m.cfg.Service, Frames: frame.Text(m.cfg.Name)})
}

// fallBack starts sessions at one of the brokers. One that has declined can take no claim.
func (m *multiplexer) fallBack(turn int, declined bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if declined {
		m.dropClaims()
	}
	if m.endSessions == nil {
		var ctx context.Context
		ctx, m.endSessions = context.WithCancel(m.stop)
		m.startSession = func() { go m.runSession(ctx, turn) }
		m.useFreeSlots()
	}
}

// useFreeSlots follows a change in the slots that the broker does not know of. The caller holds mu.
func (m *multiplexer) useFreeSlots() {
	for m.endSessions != nil && m.stop.Err() == nil && m.sessions+m.running < m.cfg.Concurrency {
		m.sessions++
		m.startSession()
	}
	m.announce()
	m.changed.Broadcast()
}

func (m *multiplexer) runSession(ctx context.Context, turn int) {
	m.keepConnected(ctx, m.work, m.dialer, turn)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sessions--
	m.useFreeSlots()
}

// drain waits until the Worker is to stop, and then until its replies are stored or its time is up.
func (m *multiplexer) drain() {
	<-m.stop.Done()
	patience, giveUp := context.WithCancel(context.Background())
	defer giveUp()
	go func() {
		select {
		case <-m.work.Done():
			backoff.Sleep(patience, abortTime) // so that a request is not passed on while it still runs here
		case <-patience.Done():
		}
		giveUp()
	}()
	defer context.AfterFunc(m.work, m.wake)()
	defer context.AfterFunc(patience, m.wake)()
	m.mu.Lock()
	m.announce()
	for patience.Err() == nil && (m.running > 0 || m.work.Err() == nil && m.keptReplies() > 0) {
		m.changed.Wait()
	}
	link, kept := m.link, m.keptReplies()
	m.mu.Unlock()
	if kept > 0 {
		m.log.Warn("stopping with replies that no server has confirmed, so their jobs may run again", "replies", kept)
	}
	if link != nil {
		link.AwaitEmpty(m.work)
	}
}

func (m *multiplexer) wake() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.changed.Broadcast()
}
