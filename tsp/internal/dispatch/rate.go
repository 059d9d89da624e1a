package dispatch

import (
	"math"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/store"
)

const (
	// Below storedRate attempts a second, the start of each attempt (its turn) is
	// written to the store first.
	storedRate = 1
	// turnLife is how long such a turn can be used, if the first job for it has gone.
	turnLife = time.Second
)

// A rateLimit keeps a service to its rate, also across restarts. A high rate is
// kept in memory, as a token bucket that starts empty. With frequent restarts that
// would starve a low rate, so the turns of a low rate are stored.
type rateLimit struct {
	limiter  *rate.Limiter // nil unless the rate is high
	asking   bool          // the store has been asked for a turn
	turnEnds time.Time
}

func (p *rateLimit) setRate(perSecond float64, processBegan time.Time) {
	burst := max(1, int(perSecond/100)) // a hundredth of a second may go at once, as timers are no finer
	switch {
	case perSecond < storedRate:
		p.limiter = nil
	case p.limiter == nil:
		p.limiter = rate.NewLimiter(rate.Limit(perSecond), burst)
		p.limiter.AllowN(processBegan, burst)
	default:
		p.limiter.SetLimit(rate.Limit(perSecond))
		p.limiter.SetBurst(burst)
	}
}

// isFull reports whether a new rateLimit would allow no more than this one.
func (p *rateLimit) isFull() bool {
	return p.limiter == nil || p.limiter.Tokens() >= float64(p.limiter.Burst())
}

// withinRate reports whether an attempt may start. If not, the queue is updated when one may.
func (d *dispatcher) withinRate(q *queue) bool {
	p := &q.rateLimit
	switch {
	case q.settings.Rate == 0:
		return true
	case p.limiter == nil && time.Now().Before(p.turnEnds):
		return true
	case p.limiter == nil:
		d.askForTurn(q)
		return false
	case p.limiter.Allow():
		return true
	}
	d.pauseFor(q, time.Duration(math.Ceil((1-p.limiter.Tokens())/q.settings.Rate*float64(time.Second))))
	return false
}

func (d *dispatcher) askForTurn(q *queue) {
	if q.rateLimit.asking {
		return
	}
	q.rateLimit.asking = true
	var wait time.Duration
	rateAsked, turn := q.settings.Rate, store.TakeTurn{Service: q.service, Report: func(until time.Duration) { wait = until }}
	d.apply(turn, func(err error) {
		q.rateLimit.asking = false
		switch {
		case err != nil:
			d.pauseFor(q, errorPause)
		case wait == 0:
			q.rateLimit.turnEnds = time.Now().Add(turnLife)
		case q.settings.Rate == rateAsked:
			d.pauseFor(q, wait)
		}
		d.markDirty(q)
	})
}
