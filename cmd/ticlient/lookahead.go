package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sync"

	"github.com/titanicmq/titanic/tsp"
)

const (
	// These bound the lines that are held back.
	maxHeldJobs  = 100_000
	maxHeldBytes = 64 << 20
	// maxRemembered bounds the UUIDs that need not be looked up.
	maxRemembered = 500_000
	// lookupsAtOnce is how many jobs the server is asked about at the same time.
	lookupsAtOnce = 32
)

// A lookahead lets a line of --jsonl depend on a later one. From a line that names a job which is
// neither on the server nor on an earlier line, it holds all lines back until none of them lacks a
// dependency. Its bounds count from that line, so the outcome does not depend on the pieces in
// which the input arrives.
type lookahead struct {
	client *tsp.Client
	// fromFlags is the After of the command line, whose jobs have to be on the server.
	fromFlags tsp.IDs
	present   map[tsp.ID]bool // jobs on the server or on a line so far; it need not have all
	missing   map[tsp.ID]bool // dependencies of the held lines that are not present
	held      []lineJob
	heldBytes int
	ready     submitPlan
}

func newLookahead(client *tsp.Client, fromFlags tsp.IDs) *lookahead {
	return &lookahead{client: client, fromFlags: fromFlags, present: map[tsp.ID]bool{}, missing: map[tsp.ID]bool{}}
}

// next takes further lines, and returns those that can be submitted, even along with an error.
func (l *lookahead) next(ctx context.Context, jobs []lineJob) (submitPlan, error) {
	if len(l.present) > maxRemembered {
		l.present = idsOf(l.held)
	}
	err := l.findOnServer(ctx, jobs)
	for i := 0; i < len(jobs) && err == nil; i++ {
		err = l.add(jobs[i])
	}
	return l.take(), err
}

// end returns the lines that are still held at the end of the input.
func (l *lookahead) end() (submitPlan, error) {
	err := l.release("no line has the id %s")
	return l.take(), err
}

func (l *lookahead) take() (plan submitPlan) {
	plan, l.ready = l.ready, submitPlan{}
	return plan
}

func (l *lookahead) add(job lineJob) error {
	for id := range l.absent(&job) {
		l.missing[id] = true
	}
	holds := len(l.missing) > 0
	if id := job.Options.ID; id != (tsp.ID{}) {
		l.present[id] = true
		delete(l.missing, id)
	}
	if !holds {
		l.ready.add(job)
		return nil
	}
	l.held, l.heldBytes = append(l.held, job), l.heldBytes+job.size
	if len(l.missing) > 0 && len(l.held) < maxHeldJobs && l.heldBytes < maxHeldBytes {
		return nil
	}
	return l.release(fmt.Sprintf("no line up to %d has the id %%s, and ticlient looks only %d jobs or %d MiB ahead of line %d: "+
		"put each job after those that it depends on", job.line, maxHeldJobs, maxHeldBytes>>20, l.held[0].line))
}

// release makes the held lines ready. A line that still lacks a dependency is left to the server,
// which accepts it if an earlier run has stored it. doubtFormat takes the UUID that it lacks.
func (l *lookahead) release(doubtFormat string) error {
	held := l.held
	for i := range held {
		for id := range l.absent(&held[i]) {
			if l.missing[id] {
				held[i].doubt = fmt.Sprintf(doubtFormat, id)
				break
			}
		}
	}
	l.held, l.heldBytes, l.missing = nil, 0, map[tsp.ID]bool{}
	return l.ready.addGraph(held)
}

// absent yields the dependencies that a line names, and that are not known to be present.
func (l *lookahead) absent(job *lineJob) iter.Seq[tsp.ID] {
	after := job.Options.After
	return func(yield func(tsp.ID) bool) {
		if after == l.fromFlags {
			return
		}
		for id := range after.All() {
			if !l.present[id] && !yield(id) {
				return
			}
		}
	}
}

// findOnServer looks up the dependencies of the given lines that no line so far accounts for.
func (l *lookahead) findOnServer(ctx context.Context, jobs []lineJob) error {
	own, wanted := idsOf(jobs), map[tsp.ID]bool{}
	for i := range jobs {
		for id := range l.absent(&jobs[i]) {
			if !own[id] && !l.missing[id] {
				wanted[id] = true
			}
		}
	}
	for ids := range slices.Chunk(slices.Collect(maps.Keys(wanted)), lookupsAtOnce) {
		errs := make([]error, len(ids))
		var lookups sync.WaitGroup
		for i, id := range ids {
			lookups.Go(func() { _, errs[i] = l.client.Info(ctx, id) })
		}
		lookups.Wait()
		for i, err := range errs {
			if errors.Is(err, tsp.ErrUnknown) {
				errs[i] = nil
			} else if err == nil {
				l.present[ids[i]] = true
			}
		}
		if err := cmp.Or(errs...); err != nil {
			return atLine(jobs[0].line, fmt.Errorf(`look up the jobs in "after": %w`, err))
		}
	}
	return nil
}

func idsOf(jobs []lineJob) map[tsp.ID]bool {
	ids := map[tsp.ID]bool{}
	for i := range jobs {
		if id := jobs[i].Options.ID; id != (tsp.ID{}) {
			ids[id] = true
		}
	}
	return ids
}
