package mdp

import (
	"context"
	"errors"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
)

const (
	// dialTime is how long a worker tries to connect before it says so and
	// starts afresh.
	dialTime = 3 * time.Second
	// quickDial replaces dialTime the first time that each of several brokers is tried.
	quickDial = 500 * time.Millisecond
)

// A destination is where a worker is to connect next.
type destination struct {
	broker   transport.Endpoint
	turn     int // it counts through the brokers, again and again
	dialTime time.Duration
}

// reconnect calls connect for one broker after another, until ctx ends. connect reports whether
// its broker showed any sign of life, and why the connection ended.
func (w *Worker) reconnect(ctx context.Context, turn int, connect func(destination) (accepted bool, err error)) {
	policy := backoff.Policy{First: 50 * time.Millisecond, Cap: 5 * time.Second}
	for failures := 1; ; failures++ {
		brokers := w.route.brokers
		to := destination{brokers[turn%len(brokers)], turn, dialTime}
		if failures < len(brokers)+2 && len(brokers) > 1 {
			to.dialTime = quickDial
		}
		accepted, err := connect(to)
		if ctx.Err() != nil {
			return
		}
		if accepted {
			failures = 1
		}
		if !errors.Is(err, errHandler) {
			if turn++; !errors.Is(err, errWithdrawn) && !w.outageLogged.Swap(true) {
				w.log.Warn("reconnecting", "broker", string(to.broker), "cause", err)
			}
		}
		// After these the connection has already spent its time waiting.
		waited := errors.Is(err, ErrNoBroker) || errors.Is(err, multiplex.ErrSilent)
		if !waited && !backoff.Sleep(ctx, policy.Delay(failures)) {
			return
		}
	}
}

// noteConnected ends an outage.
func (w *Worker) noteConnected(broker transport.Endpoint) {
	if w.outageLogged.Swap(false) {
		w.log.Info("connected", "broker", string(broker))
	}
}
