package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/tsp"
)

// retryDuringOutage repeats a call that has failed with err, until its error is no
// longer retryable or the context ends. It returns the error of the last call that ran
// to its end, so that the user sees the cause and not the end of the wait.
func retryDuringOutage(waiting context.Context, err error, retryable func(error) bool, call func() error) error {
	pauses := backoff.Policy{First: 50 * time.Millisecond, Cap: time.Second}
	for tries := 1; retryable(err) && backoff.Sleep(waiting, pauses.Delay(tries)); tries++ {
		if tries == 1 {
			cmdline.Warn(program, "waiting for the server: %v", err)
		}
		if answer := call(); !errors.Is(answer, context.DeadlineExceeded) {
			err = answer
		}
	}
	return err
}

// nextReplies returns the results for one or more jobs from the start of ids. If the
// first job is unfinished or the server cannot be reached, it waits until the context
// named waiting ends.
func nextReplies(ctx, waiting context.Context, w *waiter, ids []tsp.ID) []tsp.Result {
	results := w.client.ReplyBatch(ctx, ids)
	unfinished := slices.IndexFunc(results, func(r tsp.Result) bool { return tsp.IsTransient(r.Err) })
	if unfinished < 0 || waiting.Err() != nil {
		return results
	}
	if unfinished > 0 {
		return results[:unfinished]
	}
	// Wait would report the job as unfinished if the time ran out before the server had
	// answered at all, so first get an answer.
	first := results[0]
	first.Err = retryDuringOutage(waiting, first.Err, isOutage, func() (err error) {
		first.Reply, err = w.client.Reply(waiting, first.ID)
		return err
	})
	if errors.Is(first.Err, tsp.ErrPending) {
		first.Reply, first.Err = w.wait(waiting, first.ID)
	}
	return []tsp.Result{first}
}

// submitDuringOutage submits a job, and keeps trying through an outage for up to
// waitLimit. It returns how much of that time is left.
func submitDuringOutage(ctx context.Context, client *tsp.Client, job tsp.Job, waitLimit time.Duration) (id tsp.ID, left time.Duration, err error) {
	began := time.Now()
	waiting, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	// With one UUID for all tries, a try whose answer was lost makes no second job.
	named, mayRepeat := job, true
	if job.Options.ID == (tsp.ID{}) {
		named.Options.ID = tsp.NewID()
	}
	submit := func(ctx context.Context) (err error) {
		if id, err = client.SubmitJob(ctx, named); errors.Is(err, tsp.ErrUnsupported) {
			id, err = client.SubmitJob(ctx, job)
			mayRepeat = wasNotSent(err)
		}
		return err
	}
	if err = submit(ctx); err == nil {
		return id, waitLimit, nil
	}
	retryable := func(err error) bool { return mayRepeat && isOutage(err) && !wasRefused(err) }
	err = retryDuringOutage(waiting, err, retryable, func() error { return submit(waiting) })
	if retryable(err) { // the last try may have been cut short after it was sent
		err = stopError{"submit job " + named.Options.ID.String(), err}
	}
	return id, waitLimit - time.Since(began), err
}
