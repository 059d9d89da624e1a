package mdp

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/zsock"
)

// maxFavourites bounds the services whose broker is remembered.
const maxFavourites = 1024

// A roster knows which of a Client's brokers are alive, and which has served
// each service. A lone broker is always taken for alive, and is not pinged.
type roster struct {
	route
	pools    []*pool
	patience time.Duration // with a broker that answers no ping
	log      *slog.Logger
	began    time.Time
	closed   chan struct{}
	close    func()
	pingers  sync.WaitGroup

	mu         sync.Mutex
	changed    chan struct{} // closed and replaced when a broker comes or goes
	favourites map[string]*pool
	latest     *pool     // to have served a call
	waiting    int       // calls that find no broker alive
	stranded   time.Time // since when there have been such calls; zero while one is alive
}

func newRoster(to route, patience time.Duration, log *slog.Logger) (*roster, error) {
	sockets, err := to.sockets()
	if err != nil {
		return nil, err
	}
	r := &roster{
		route: to, patience: patience, log: log, began: time.Now(),
		closed: make(chan struct{}), changed: make(chan struct{}), favourites: map[string]*pool{},
	}
	for _, broker := range to.brokers {
		p := &pool{broker: broker, sockets: sockets, lent: map[*zsock.Conn]struct{}{}}
		p.down.Store(len(to.brokers) > 1)
		r.pools = append(r.pools, p)
	}
	for _, p := range r.pools {
		if len(r.pools) > 1 {
			r.pingers.Go(func() { r.keepPinging(p) })
		}
	}
	r.close = sync.OnceFunc(func() {
		close(r.closed)
		for _, p := range r.pools {
			p.close()
		}
		r.pingers.Wait()
		sockets.Close()
	})
	return r, nil
}

func (r *roster) live() []*pool {
	return slices.DeleteFunc(slices.Clone(r.pools), func(p *pool) bool { return p.down.Load() })
}

func (r *roster) setAlive(p *pool, alive bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if p.down.Swap(!alive) == !alive {
		return
	}
	r.log.Debug("a broker came or went", "broker", string(p.broker), "alive", alive)
	if alive {
		r.stranded = time.Time{}
	} else {
		p.wakeAll()
	}
	close(r.changed)
	r.changed = make(chan struct{})
}

// await returns the live brokers once there are so many, or the time is up.
func (r *roster) await(ctx context.Context, n int, within time.Duration) ([]*pool, error) {
	if live := r.live(); len(live) >= n {
		return live, nil
	}
	timeout := time.After(within)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting++
	defer func() { r.waiting-- }()
	for late := false; ; {
		live, changed := r.live(), r.changed
		if len(live) >= n || late {
			return live, nil
		}
		if len(live) == 0 && r.stranded.IsZero() {
			r.stranded = time.Now()
		}
		var err error
		r.mu.Unlock()
		select {
		case <-changed:
		case <-timeout:
			late = true
		case <-ctx.Done():
			err = ctx.Err()
		case <-r.closed:
			err = ErrClosed
		}
		if r.mu.Lock(); err != nil {
			return nil, err
		}
	}
}

// choose prefers the broker that last served the service, but after a failed
// try moves on to the next, where the service's workers may be.
func (r *roster) choose(ctx context.Context, service string, failed *pool, within time.Duration) (*pool, error) {
	if len(r.pools) == 1 {
		return r.pools[0], nil
	}
	live, err := r.await(ctx, 1, within)
	if err != nil {
		return nil, err
	}
	if len(live) == 0 {
		return nil, ErrNoBroker
	}
	if failed != nil {
		return next(live, failed), nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range []*pool{r.favourites[service], r.latest} {
		if slices.Contains(live, p) {
			return p, nil
		}
	}
	return live[0], nil
}

func (r *roster) favour(service string, p *pool) {
	if len(r.pools) == 1 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.remember(service, p)
	r.latest = p
}

// shun has a service's next call begin after a broker that gave no reply. That
// may answer every ping, and have lost the service's workers.
func (r *roster) shun(service string, p *pool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if live := r.live(); len(live) > 1 {
		r.remember(service, next(live, p))
	}
}

func (r *roster) remember(service string, p *pool) {
	if len(r.favourites) >= maxFavourites {
		clear(r.favourites)
	}
	r.favourites[service] = p
}

func next(live []*pool, after *pool) *pool { return live[(slices.Index(live, after)+1)%len(live)] }
