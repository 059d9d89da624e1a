package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

// maxBatchDependencies bounds the memory and the time of a batch, since --after can give
// each of thousands of short lines a long list.
const maxBatchDependencies = 5 * tsp.MaxAfter

// store submits the jobs of a plan, one batch at a time, and prints their UUIDs in the order
// of the input.
func (b *bulkSubmit) store(plan submitPlan) error {
	results, printed := make([]submitResult, len(plan.jobs)), 0
	var jobs []tsp.Job // those at the start of order that may share a batch
	for order := plan.order; len(order) > 0; {
		if len(jobs) == 0 {
			jobs = longestBatch(plan.jobs, order)
		}
		batch := b.ordered.next(b.c.Context, jobs)
		for n, result := range batch {
			results[order[n]] = result
		}
		for ; printed < len(results) && results[printed].isStored(); printed++ {
			b.out.submitted(results[printed].ID, 0)
			b.done++
		}
		if n := slices.IndexFunc(batch, func(o submitResult) bool { return o.Err != nil }); n >= 0 {
			b.reportRest(plan.jobs[printed:], results[printed:])
			return stopAt(&plan.jobs[order[n]], batch[n].Err)
		}
		if err := b.out.Flush(); err != nil {
			return err
		}
		jobs, order = jobs[len(batch):], order[len(batch):]
	}
	return nil
}

// longestBatch returns one or more jobs from the start of order. A job in doubt is the last,
// so that none is stored after it if it is refused.
func longestBatch(all []lineJob, order []int) (jobs []tsp.Job) {
	dependencies := 0
	for _, i := range order {
		jobs, dependencies = append(jobs, all[i].Job), dependencies+all[i].Options.After.Len()
		if all[i].doubt != "" || dependencies >= maxBatchDependencies {
			break
		}
	}
	return jobs
}

func stopAt(job *lineJob, err error) error {
	if _, rejected := errors.AsType[*tsp.RejectedError](err); rejected && job.doubt != "" {
		err = fmt.Errorf("%w; %s", err, job.doubt)
	}
	return atLine(job.line, err)
}

// reportRest reports on the first line that was not stored, and on later ones. It names each
// job that was stored, and each range of lines that may have been.
func (b *bulkSubmit) reportRest(jobs []lineJob, results []submitResult) {
	advice := "the server cannot tell"
	if b.runKey != "" {
		advice = "to be sure, repeat the run with the same --key"
	}
	for i := 0; i < len(results); i++ {
		switch o, line := results[i], jobs[i].line; {
		case o.isNew:
			b.out.submitted(o.ID, line)
			cmdline.Warn(program, "line %d was stored all the same, as job %s", line, o.ID)
		case o.inDoubt():
			for i+1 < len(results) && results[i+1].inDoubt() {
				i++
			}
			which := fmt.Sprint("line ", line)
			if last := jobs[i].line; last != line {
				which = fmt.Sprintf("lines %d to %d", line, last)
			}
			cmdline.Warn(program, "%s may or may not be stored; %s", which, advice)
		}
	}
}
