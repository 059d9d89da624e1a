package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

// workerCheck is how often call asks whether its service has a worker.
const workerCheck = 500 * time.Millisecond

// outlast repeats a call that has failed with err, for as long as mayPass says so
// and the wait lasts. It returns the last answer, and never the wait's own error.
func outlast(waiting context.Context, err error, mayPass func(error) bool, call func() error) error {
	pauses := backoff.Policy{First: 50 * time.Millisecond, Cap: time.Second}
	for tries := 1; mayPass(err) && backoff.Sleep(waiting, pauses.Delay(tries)); tries++ {
		if tries == 1 {
			cmdline.Warn(program, "waiting for the server: %v", err)
		}
		if answer := call(); !errors.Is(answer, context.DeadlineExceeded) {
			err = answer
		}
	}
	return err
}

func isOutage(err error) bool { return tsp.IsTransient(err) && !errors.Is(err, tsp.ErrPending) }

// wasNotSent reports whether a call that failed is sure to have reached no Titanic.
func wasNotSent(err error) bool {
	return errors.Is(err, mdp.ErrNoBroker) || errors.Is(err, tsp.ErrNoTitanic) || errors.Is(err, tsp.ErrUnsupported)
}

// wasRefused reports whether the server answered that it did not make a change.
func wasRefused(err error) bool {
	if failure, ok := errors.AsType[*tsp.ServerError](err); ok {
		return failure.Cause != proto.Unavailable
	}
	_, rejected := errors.AsType[*tsp.RejectedError](err)
	return rejected
}

// nextReplies returns the outcomes of one or more jobs from the start of ids.
func nextReplies(ctx, waiting context.Context, client *tsp.Client, ids []tsp.ID) []tsp.Result {
	results := client.ReplyBatch(ctx, ids)
	unfinished := slices.IndexFunc(results, func(r tsp.Result) bool { return tsp.IsTransient(r.Err) })
	if unfinished < 0 || waiting.Err() != nil {
		return results
	}
	if unfinished > 0 {
		return results[:unfinished]
	}
	// Wait alone would report a job as pending if the time ended before any answer.
	first := results[0]
	first.Err = outlast(waiting, first.Err, isOutage, func() (err error) {
		first.Reply, err = client.Reply(waiting, first.ID)
		return err
	})
	if errors.Is(first.Err, tsp.ErrPending) {
		first.Reply, first.Err = client.Wait(waiting, first.ID)
	}
	return []tsp.Result{first}
}

// submitPatiently submits a job, and waits out an outage for up to patience. It
// returns how much of that is left.
func submitPatiently(ctx context.Context, client *tsp.Client, job tsp.Job, patience time.Duration) (id tsp.ID, left time.Duration, err error) {
	began := time.Now()
	waiting, cancel := context.WithTimeout(ctx, patience)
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
		return id, patience, nil
	}
	mayPass := func(err error) bool { return mayRepeat && isOutage(err) && !wasRefused(err) }
	err = outlast(waiting, err, mayPass, func() error { return submit(waiting) })
	if mayPass(err) { // the last try may have been cut short after it was sent
		err = stopError{"submit job " + named.Options.ID.String(), err}
	}
	return id, patience - time.Since(began), err
}

// warnOfNoWorker says so once, if the service is without a worker before ctx ends.
func warnOfNoWorker(ctx context.Context, c *cli.Context, service string, id tsp.ID) {
	if !backoff.Sleep(ctx, workerCheck) {
		return
	}
	broker, _, err := brokerClient(c)
	if err != nil {
		return
	}
	defer broker.Close()
	for {
		// A broker that does not answer is for the wait itself to report.
		if present, err := broker.Present(ctx, service); err == nil && !present {
			cmdline.Warn(program, "the service %q has no worker, so job %s waits; 'ticlient work' starts one", service, id)
			return
		}
		if !backoff.Sleep(ctx, workerCheck) {
			return
		}
	}
}
