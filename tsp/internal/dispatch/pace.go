package dispatch

import (
	"math"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/store"
)

const (
	// Below storedRate, each attempt's turn is written to the store first.
	storedRate = 1
	// turnLife is how long such a turn can be used, if the first job for it has gone.
	turnLife = time.Second
)

// A pace keeps a service to its rate, also across restarts. A high rate is kept
// in memory, and assumes that the last process used it up to the end. That would
// starve a low one, whose turns are therefore stored.
type pace struct {
	limiter  *rate.Limiter // nil unless the rate is high
	asking   bool          // the store, for a turn
	turnEnds time.Time
}

func (p *pace) setRate(perSecond float64, processBegan time.Time) {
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

// isRested reports whether a new pace would allow no more than this one.
func (p *pace) isRested() bool {
	return p.limiter == nil || p.limiter.Tokens() >= float64(p.limiter.Burst())
}

// withinRate reports whether an attempt may start. If not, the queue is stirred when one may.
func (d *dispatcher) withinRate(q *queue) bool {
	p := &q.pace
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
	d.restFor(q, time.Duration(math.Ceil((1-p.limiter.Tokens())/q.settings.Rate*float64(time.Second))))
	return false
}

func (d *dispatcher) askForTurn(q *queue) {
	if q.pace.asking {
		return
	}
	q.pace.asking = true
	var wait time.Duration
	rateAsked, turn := q.settings.Rate, store.TakeTurn{Service: q.service, Report: func(until time.Duration) { wait = until }}
	d.apply(turn, func(err error) {
		q.pace.asking = false
		switch {
		case err != nil:
			d.restFor(q, errorPause)
		case wait == 0:
			q.pace.turnEnds = time.Now().Add(turnLife)
		case q.settings.Rate == rateAsked:
			d.restFor(q, wait)
		}
		d.stir(q)
	})
}
