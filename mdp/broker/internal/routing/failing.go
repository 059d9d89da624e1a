package routing

import (
	"hash/maphash"
	"time"

	"github.com/titanicmq/titanic/internal/deadline"
)

// A broken worker fails at once, so it is always the first to be free, and would
// use up the attempts of every job. Two rules keep it from that:
//
//   - A request that has failed goes to another worker, if one is idle.
//   - A failing worker pauses after each failure, as long as its service has a
//     worker that is not failing. If all fail, the fault lies with the jobs.
//
// The pause doubles each time. The others may only be busy with long jobs while
// this one meets a run of bad jobs, so the pause grows long only as they succeed.

const (
	// failingAfter is how many failures in a row make a worker a failing one.
	failingAfter = 3
	firstPause   = 10 * time.Millisecond
	// unprovenPause is the longest while no other worker has succeeded. Each success doubles it.
	unprovenPause = time.Second
	longestPause  = 30 * time.Second
	// warnAfter is the number of failures in a row at which a slowed worker is logged.
	warnAfter = 8

	// A service remembers who failed up to maxFailedRequests requests, until
	// failureMemory after the last failure.
	maxFailedRequests = 4096
	failureMemory     = 2 * time.Minute
)

// workerFailures is the recent failures of one worker.
type workerFailures struct {
	failures        int    // in a row
	successesBefore uint64 // those of its service, when the failures began to count against it
}

// serviceFailures is the recent failures of a service's workers.
type serviceFailures struct {
	paused      map[*worker]time.Time // until when
	successes   uint64
	failedBy    map[uint64]*worker // by the digest of the request
	lastFailure time.Time
}

var digestSeed = maphash.MakeSeed()

// digest is the same each time that a request is tried.
func (c *Core) digest(r *request) uint64 {
	var h maphash.Hash
	h.SetSeed(digestSeed)
	if r.attempt != nil && r.attempt.isJob() {
		return maphash.Comparable(digestSeed, r.attempt.label.Job)
	}
	for _, f := range c.cfg.Policy.Content(r.body) {
		_, _ = h.Write(f) // it never fails
	}
	return h.Sum64()
}

func (w *worker) isFailing() bool { return w.failures >= failingAfter }

func (w *worker) isPaused() bool {
	_, paused := w.service.paused[w]
	return paused
}

// slowed counts the workers that pause after a failure.
func (svc *service) slowed() int {
	if svc.failing == svc.active {
		return 0
	}
	return svc.failing
}

// pick returns the idle worker for a request, or nil if there is none.
func (c *Core) pick(svc *service, r *request) (picked *worker) {
	var failedIt *worker
	if len(svc.failedBy) > 0 && svc.idle.Len() > 1 {
		failedIt = svc.failedBy[c.digest(r)]
	}
	for e := svc.idle.Front(); e != nil; e = e.Next() {
		w := e.Value.(*worker)
		if w.isPaused() || w.channel != nil && !w.hasRoomFor(r) {
			continue
		}
		if failedIt == nil || w != failedIt && !w.isFailing() {
			return w
		}
		if picked == nil || picked == failedIt {
			picked = w
		}
	}
	return picked
}

// noteOutcome takes the end of a request that its worker still has.
func (c *Core) noteOutcome(r *request, failed bool) {
	w, svc := r.worker, r.worker.service
	if !failed {
		w.replies, svc.successes = w.replies+1, svc.successes+1
		w.clearFailures()
		return
	}
	if svc.failedBy == nil || len(svc.failedBy) >= maxFailedRequests {
		svc.failedBy = map[uint64]*worker{}
	}
	svc.failedBy[c.digest(r)], svc.lastFailure = w, c.now
	w.failures, w.allFailures = w.failures+1, w.allFailures+1
	c.recount(w)
	if !w.isFailing() || svc.slowed() == 0 {
		w.successesBefore = svc.successes
		return
	}
	if w.failures == warnAfter {
		c.log.Warn("a worker keeps failing while others of its service do not, and is slowed", "service", svc.name, "worker", w.name, "failures", w.failures)
	}
	if svc.paused == nil {
		svc.paused = map[*worker]time.Time{}
	}
	const enoughDoublings = 16
	longest := min(longestPause, unprovenPause<<min(svc.successes-w.successesBefore, enoughDoublings))
	svc.paused[w] = c.now.Add(min(longest, firstPause<<min(w.failures-failingAfter, enoughDoublings)))
	c.pausing[svc] = struct{}{}
}

// clearFailures is for a worker that has succeeded, or no longer counts for its service.
func (w *worker) clearFailures() {
	if w.isFailing() {
		delete(w.service.paused, w)
	}
	w.workerFailures = workerFailures{}
}

func (c *Core) unpauseIfAllFail(svc *service) {
	if len(svc.paused) == 0 || svc.slowed() > 0 {
		return
	}
	paused := svc.paused
	svc.paused = nil
	for w := range paused {
		c.recount(w)
	}
}

// endPauses ends those that are over, and returns when the next is, or zero.
func (c *Core) endPauses() (next time.Time) {
	for svc := range c.pausing {
		for w, until := range svc.paused {
			if c.now.Before(until) {
				next = deadline.Earliest(next, until)
				continue
			}
			delete(svc.paused, w)
			c.recount(w)
		}
		if c.dispatch(svc); len(svc.paused) == 0 {
			delete(c.pausing, svc)
		}
	}
	return next
}

func (svc *service) forgetOldFailures(now time.Time) {
	if svc.failedBy != nil && now.Sub(svc.lastFailure) > failureMemory {
		svc.failedBy = nil
	}
}
