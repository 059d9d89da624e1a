package dispatch

import (
	"context"
	"errors"
	"time"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// lease asks a shared store for a job, and begins an attempt if it gets it. The
// lease lasts until the flight is no longer busy.
func (d *dispatcher) lease(q *queue, seen *store.Job) {
	f := d.flight(seen)
	ctx, end := context.WithCancel(d.life)
	f.leasing, f.endLease = true, end
	q.leasing++
	go func() {
		job, request, err := d.shared.Lease(ctx, seen.Ref)
		d.inbox.Put(func() { d.endLeasing(q, f, seen, leased{job, request, err}) })
	}()
}

// leased is what the store said to a lease.
type leased struct {
	job     store.Job
	request [][]byte
	err     error
}

func (d *dispatcher) endLeasing(q *queue, f *flight, seen *store.Job, l leased) {
	f.leasing = false
	q.leasing--
	switch {
	case f.ended || d.stopping || errors.Is(l.err, store.ErrConflict): // there is nothing to run
	case errors.Is(l.err, store.ErrUnavailable) || errors.Is(l.err, store.ErrClosed):
		d.startOver(q, l.err)
		if f.claimed != nil {
			d.after(errorPause, func() { d.noteFree(f, seen) })
		}
	case l.err != nil && l.job.Ref != seen.Ref:
		d.Logger.Error("a job cannot be leased, and is set aside for a minute", "job", tsp.ID(seen.ID).String(), "error", l.err)
		d.after(time.Minute, func() { d.offerAgain(seen) })
	case f.claimed != nil && l.err == nil:
		f.job = &l.job
		d.promoteClaimed(f)
	case q.settings.Paused || f.writes > 0 || f.awaitedIn != nil: // a claim has just ended, or has just come
		f.deferred = seen
	default:
		f.job = &l.job
		d.send(q, f, l.request, l.err)
	}
	d.markDirty(q)
	d.settle(f)
}

func (d *dispatcher) isElsewhere(job *store.Job) bool {
	return job.Node != "" && job.Node != d.shared.Node()
}

// elsewhere counts the attempts of other nodes against a service's limit. Nodes
// that have room at the same moment go for the same jobs, and each job is leased
// once; so the limit is passed only while they disagree on which jobs are first.
func (d *dispatcher) elsewhere(q *queue) (n int) {
	if d.shared == nil || q.settings.Limit == 0 {
		return 0
	}
	for _, job := range d.shared.Leased() {
		if job.Service == q.service && d.isElsewhere(&job) {
			n++
		}
	}
	return n
}
