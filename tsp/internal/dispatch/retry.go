package dispatch

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/timetext"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
	"github.com/titanicmq/titanic/tsp"
)

// This file decides what becomes of a job when one of its attempts has ended.

// defaultPauses are for a job that has no backoff from anywhere.
var defaultPauses = backoff.Policy{First: 100 * time.Millisecond, Cap: 30 * time.Second}

// A failure is an attempt that is to be counted as failed.
type failure struct {
	attempt store.Attempt
	reason  string
	delay   *time.Duration // set if the worker has chosen the pause
}

// handleLoss counts the attempt, unless it was cut short by something other than its job.
func (d *dispatcher) handleLoss(a *attempt, cause error) {
	if !isInterruption(cause) || !d.excuse(a.flight) {
		d.tryAgain(a.flight, failure{attempt: a.ended(job.WorkerLost), reason: cause.Error()})
	}
}

func (d *dispatcher) handleReply(a *attempt, reply [][]byte, isCurrent bool) {
	f := a.flight
	verdict, content := proto.ReadVerdict(reply)
	switch size := frame.Size(content); {
	case verdict == proto.GiveUp:
		if !a.mayBeStale {
			d.giveUp(f, a.ended(job.Declined), string(content[0]))
		}
	case verdict != proto.Succeeded:
		if isCurrent { // a late one has been counted already
			d.putOff(a, verdict, content)
		}
	case size > d.MaxReply:
		d.giveUp(f, a.ended(job.Replied), fmt.Sprintf("the reply is too large: %d bytes, and the server's --max-message is %d", size, d.MaxReply))
	case len(content) > frame.MaxCount:
		d.giveUp(f, a.ended(job.Replied), "the reply is too large: "+proto.TooManyFrames)
	default:
		d.write(f, store.Finish{Ref: f.job.Ref, Reply: content, Attempt: a.ended(job.Replied)}, size)
	}
}

// putOff takes a verdict that asks for the job to run again.
func (d *dispatcher) putOff(a *attempt, verdict proto.Verdict, content [][]byte) {
	failed := failure{attempt: a.ended(job.Declined), reason: string(content[len(content)-1])}
	if verdict == proto.TryAgain {
		d.tryAgain(a.flight, failed)
		return
	}
	switch delay, err := timetext.ParseDuration(string(content[0])); {
	case err != nil || delay < 0:
		failed.reason = fmt.Sprintf("the worker's %s has %.64q, and not a duration such as 90s", verdict, content[0])
	case verdict == proto.Snooze:
		d.write(a.flight, store.Snooze{Ref: a.ref, Until: time.Now().Add(delay), Attempt: a.ended(job.Snoozed)}, 0)
		return
	default:
		failed.delay = &delay
	}
	d.tryAgain(a.flight, failed)
}

func (d *dispatcher) tryAgain(f *flight, failed failure) {
	q, attempts := d.queue(f.job.Service), f.job.Attempts+1
	settings := d.settingsOf(q)
	if limit := cmp.Or(f.job.MaxAttempts, settings.MaxAttempts, d.MaxAttempts); limit > 0 && attempts >= limit {
		d.giveUp(f, failed.attempt, failed.reason)
		return
	}
	d.Logger.Debug("attempt failed", "job", tsp.ID(f.job.ID).String(), "service", f.job.Service, "attempt", attempts)
	if failed.delay == nil {
		failed.delay = new(pauseAfter(max(attempts, q.silentRounds),
			backoff.Policy{First: f.job.Backoff, Cap: f.job.MaxBackoff},
			backoff.Policy{First: time.Duration(settings.Backoff), Cap: time.Duration(settings.MaxBackoff)},
			backoff.Policy{First: d.Backoff, Cap: d.MaxBackoff}))
	}
	d.write(f, store.Postpone{
		Ref: f.job.Ref, Reason: failed.reason, TimedOut: failed.attempt.Outcome == job.TimedOut, Until: time.Now().Add(*failed.delay), Attempt: failed.attempt,
	}, 0)
}

// pauseAfter returns the pause after so many failures. Each of its two values comes from the first
// choice that has it. If the first pause is then above the cap, the earlier choice wins.
func pauseAfter(failures int, choices ...backoff.Policy) time.Duration {
	var p backoff.Policy
	for _, choice := range choices {
		if p.Cap == 0 && choice.Cap > 0 {
			p.Cap = max(choice.Cap, p.First)
		}
		p.First = cmp.Or(p.First, choice.First)
	}
	const longest = math.MaxInt64 / 4 // which can be doubled
	if p.Cap = min(p.Cap, longest); p.First == 0 {
		return backoff.Policy{First: defaultPauses.First, Cap: cmp.Or(p.Cap, defaultPauses.Cap)}.Delay(failures)
	}
	ratio := defaultPauses.Cap / defaultPauses.First
	p.Cap = cmp.Or(p.Cap, min(p.First, longest/ratio)*ratio)
	// A pause that somebody chose is never cut short. A tenth more spreads out the jobs that failed together.
	pause := p.Exactly(failures)
	return min(pause+rand.N(pause/10+1), p.Cap)
}

func (d *dispatcher) giveUp(f *flight, last store.Attempt, reason string) {
	// The reason is left out, since a worker may quote the body in it.
	d.Logger.Warn("job failed", "job", tsp.ID(f.job.ID).String(), "service", f.job.Service, "attempts", f.job.Attempts+1)
	f.gaveUp = true
	d.write(f, store.Fail{Ref: f.job.Ref, Reason: reason, Attempt: last}, 0)
}
