package server

import (
	"cmp"
	"container/list"
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/mailbox"
)

const (
	// outsideCapacity stands in for the number of workers on each broker, which MMI does not tell.
	outsideCapacity = 16
	// mmiRate bounds the questions to MMI each second, and mmiCalls those under way.
	mmiRate, mmiCalls = 1000, 8
	// mmiBurst is how many go together. Waking the threads for each would cost more than asking.
	mmiBurst = 50
	// maxRecent is how many services count as recently active.
	maxRecent = 256
)

// mmiPauses are between the questions about one service, from its last activity on.
var mmiPauses = backoff.Policy{First: 50 * time.Millisecond, Cap: time.Second}

// presence knows which outside brokers have a worker for each service that is
// watched. MMI answers for one service at a time, so with many of them it has to
// choose. The recently active ones get up to half of the questions, and the others
// take turns with the rest.
type presence struct {
	locate func(ctx context.Context, service string) (brokers []string)
	wake   mailbox.Bell

	mu          sync.Mutex
	byService   map[string]*watch
	recent      list.List // of *watch, the last to be active first
	others      list.List // of *watch, the next to be asked about first
	recentsTurn bool
}

// A watch is one service. Its fields are guarded by presence.mu.
type watch struct {
	presence *presence
	service  string
	report   func(capacity int)
	brokers  []string
	inFlight map[string]int // attempts by broker; nil until there is one

	element   *list.Element // nil once it is stopped
	isRecent  bool
	asking    bool
	questions int // since it was last active
	asked     time.Time
	due       time.Time
}

func newPresence(locate func(context.Context, string) []string) *presence {
	return &presence{locate: locate, wake: mailbox.NewBell(), byService: map[string]*watch{}}
}

func (p *presence) watch(service string, report func(capacity int)) *watch {
	p.mu.Lock()
	defer p.mu.Unlock()
	w := &watch{presence: p, service: service, report: report}
	p.byService[service] = w
	p.markActive(w)
	return w
}

func (w *watch) NewJob() {
	w.presence.mu.Lock()
	defer w.presence.mu.Unlock()
	w.presence.markActive(w)
}

func (w *watch) Stop() {
	w.presence.mu.Lock()
	defer w.presence.mu.Unlock()
	w.presence.unlist(w)
	delete(w.presence.byService, w.service)
}

func (p *presence) unlist(w *watch) {
	switch {
	case w.element != nil && w.isRecent:
		p.recent.Remove(w.element)
	case w.element != nil:
		p.others.Remove(w.element)
	}
	w.element = nil
}

func (p *presence) markActive(w *watch) {
	p.unlist(w)
	w.element, w.isRecent, w.questions, w.due = p.recent.PushFront(w), true, 0, w.asked.Add(mmiPauses.First)
	if p.recent.Len() > maxRecent {
		last := p.recent.Remove(p.recent.Back()).(*watch)
		if last.isRecent = false; last.questions == 0 {
			last.element = p.others.PushFront(last)
		} else {
			last.element = p.others.PushBack(last)
		}
	}
	p.wake.Ring()
}

// run asks until ctx ends.
func (p *presence) run(ctx context.Context) {
	var asking sync.WaitGroup
	defer asking.Wait()
	pace, calls := rate.NewLimiter(mmiRate, mmiBurst), make(chan struct{}, mmiCalls)
	for asked := 0; asked%mmiBurst != 0 || pace.WaitN(ctx, mmiBurst) == nil; asked++ {
		calls <- struct{}{}
		w := p.awaitDue(ctx)
		if w == nil {
			return
		}
		asking.Go(func() {
			defer func() { <-calls }()
			p.note(w, p.locate(ctx, w.service))
		})
	}
}

// awaitDue returns the next service to ask about, or nil when ctx has ended.
func (p *presence) awaitDue(ctx context.Context) *watch {
	for {
		w, due := p.takeDue(time.Now())
		if w != nil {
			return w
		}
		var timeout <-chan time.Time
		if !due.IsZero() {
			timeout = time.After(time.Until(due))
		}
		select {
		case <-timeout:
		case <-p.wake:
		case <-ctx.Done():
			return nil
		}
	}
}

// takeDue returns a service that is due, or else when one will be. That is zero if none will.
func (p *presence) takeDue(now time.Time) (_ *watch, due time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	candidates := [2]*watch{p.nextRecent(), p.nextOther()}
	if !p.recentsTurn {
		slices.Reverse(candidates[:])
	}
	for _, w := range candidates {
		switch {
		case w == nil:
		case !w.due.After(now):
			w.asking, w.asked, w.questions, p.recentsTurn = true, now, w.questions+1, !w.isRecent
			if !w.isRecent {
				p.others.MoveToBack(w.element)
			}
			return w, time.Time{}
		case due.IsZero() || w.due.Before(due):
			due = w.due
		}
	}
	return nil, due
}

func (p *presence) nextRecent() (next *watch) {
	for e := p.recent.Front(); e != nil; e = e.Next() {
		if w := e.Value.(*watch); !w.asking && (next == nil || w.due.Before(next.due)) {
			next = w
		}
	}
	return next
}

func (p *presence) nextOther() *watch {
	for e := p.others.Front(); e != nil; e = e.Next() {
		if w := e.Value.(*watch); !w.asking {
			return w
		}
	}
	return nil
}

// note takes the answer to a question.
func (p *presence) note(w *watch, brokers []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.wake.Ring()
	changed := len(brokers) != len(w.brokers)
	w.asking, w.brokers, w.due = false, brokers, w.asked.Add(mmiPauses.Delay(w.questions))
	if changed && w.element != nil {
		w.report(outsideCapacity * len(brokers))
		p.markActive(w)
	}
}

// pickBroker takes the live broker with the fewest of a service's attempts, which
// favours the one whose workers are quicker. release is nil if there is none.
func (p *presence) pickBroker(service string, live []string) (broker string, release func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	w := p.byService[service]
	usable := slices.DeleteFunc(live, func(b string) bool { return w == nil || !slices.Contains(w.brokers, b) })
	if len(usable) == 0 {
		return "", nil
	}
	if w.inFlight == nil {
		w.inFlight = map[string]int{}
	}
	broker = slices.MinFunc(usable, func(a, b string) int { return cmp.Compare(w.inFlight[a], w.inFlight[b]) })
	w.inFlight[broker]++
	return broker, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		w.inFlight[broker]--
	}
}
