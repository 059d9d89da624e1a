package mdp

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/transport"
)

// maxPreferred bounds the services whose broker is remembered.
const maxPreferred = 1024

// A brokerSet knows which of a Client's brokers are alive, and which has served
// each service. A lone broker is always taken for alive, and is not pinged.
type brokerSet struct {
	route
	pools        []*pool
	silenceLimit time.Duration // how long a broker may leave pings unanswered
	log          *slog.Logger
	began        time.Time
	closed       chan struct{}
	close        func()
	pingers      sync.WaitGroup

	mu             sync.Mutex
	changed        chan struct{} // closed and replaced when a broker comes or goes
	preferred      map[string]*pool
	latest         *pool     // the last to have served a call
	waiting        int       // calls that are waiting for a broker to be alive
	noneAliveSince time.Time // when the first of those began to wait; zero while a broker is alive
}

func newBrokerSet(to route, messageLimit int, silenceLimit time.Duration, log *slog.Logger) (*brokerSet, error) {
	dialer, err := to.dialer()
	if err != nil {
		return nil, err
	}
	s := &brokerSet{
		route: to, silenceLimit: silenceLimit, log: log, began: time.Now(),
		closed: make(chan struct{}), changed: make(chan struct{}), preferred: map[string]*pool{},
	}
	for _, broker := range to.brokers {
		p := &pool{broker: broker, dialer: dialer, messageLimit: messageLimit, inUse: map[transport.Conn]struct{}{}}
		p.down.Store(len(to.brokers) > 1)
		s.pools = append(s.pools, p)
	}
	for _, p := range s.pools {
		if len(s.pools) > 1 {
			s.pingers.Go(func() { s.keepPinging(p) })
		}
	}
	s.close = sync.OnceFunc(func() {
		close(s.closed)
		for _, p := range s.pools {
			p.close()
		}
		s.pingers.Wait()
		dialer.Close()
	})
	return s, nil
}

func (s *brokerSet) live() []*pool {
	return slices.DeleteFunc(slices.Clone(s.pools), func(p *pool) bool { return p.down.Load() })
}

func (s *brokerSet) setAlive(p *pool, alive bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.down.Swap(!alive) == !alive {
		return
	}
	s.log.Debug("a broker came or went", "broker", string(p.broker), "alive", alive)
	if alive {
		s.noneAliveSince = time.Time{}
	} else {
		p.interruptAll()
	}
	close(s.changed)
	s.changed = make(chan struct{})
}

// await returns the live brokers once there are n of them, or when the time is up.
func (s *brokerSet) await(ctx context.Context, n int, within time.Duration) ([]*pool, error) {
	if live := s.live(); len(live) >= n {
		return live, nil
	}
	timeout := time.After(within)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting++
	defer func() { s.waiting-- }()
	for late := false; ; {
		live, changed := s.live(), s.changed
		if len(live) >= n || late {
			return live, nil
		}
		if len(live) == 0 && s.noneAliveSince.IsZero() {
			s.noneAliveSince = time.Now()
		}
		var err error
		s.mu.Unlock()
		select {
		case <-changed:
		case <-timeout:
			late = true
		case <-ctx.Done():
			err = ctx.Err()
		case <-s.closed:
			err = ErrClosed
		}
		if s.mu.Lock(); err != nil {
			return nil, err
		}
	}
}

// choose prefers the broker that last served the service, but after a failed
// try moves on to the next, where the service's workers may be.
func (s *brokerSet) choose(ctx context.Context, service string, failed *pool, within time.Duration) (*pool, error) {
	if len(s.pools) == 1 {
		return s.pools[0], nil
	}
	live, err := s.await(ctx, 1, within)
	if err != nil {
		return nil, err
	}
	if len(live) == 0 {
		return nil, ErrNoBroker
	}
	if failed != nil {
		return next(live, failed), nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range []*pool{s.preferred[service], s.latest} {
		if slices.Contains(live, p) {
			return p, nil
		}
	}
	return live[0], nil
}

// lastUsed returns the last broker to have served a call, or else the first.
func (s *brokerSet) lastUsed() *pool {
	if len(s.pools) == 1 {
		return s.pools[0]
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.latest, s.pools[0])
}

func (s *brokerSet) prefer(service string, p *pool) {
	if len(s.pools) == 1 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remember(service, p)
	s.latest = p
}

// avoid makes a service's next call skip a broker that gave no reply. Such a
// broker may answer every ping, and still have lost the service's workers.
func (s *brokerSet) avoid(service string, p *pool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if live := s.live(); len(live) > 1 {
		s.remember(service, next(live, p))
	}
}

func (s *brokerSet) remember(service string, p *pool) {
	if len(s.preferred) >= maxPreferred {
		clear(s.preferred)
	}
	s.preferred[service] = p
}

func next(live []*pool, after *pool) *pool { return live[(slices.Index(live, after)+1)%len(live)] }
