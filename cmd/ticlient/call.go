package main

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/tsp"
)

func callCommand() *cli.Command {
	var files cmdline.Texts
	waitLimit := cmdline.WaitLimit(math.MaxInt64)
	return &cli.Command{
		Name:      "call",
		Usage:     "submit a job, wait for it, print its reply and close it",
		ArgsUsage: "SERVICE [FRAME...]",
		Description: `A job that fails, or is still unfinished when the wait ends, is left open. While it waits,
a terminal shows the job's progress.

Examples:
  ticlient call upper hello
  ticlient call thumbnail --raw --wait 1m < photo.jpg > small.jpg`,
		Flags: append(jobFlags(&files), rawFlag(), cmdline.Value("wait", &waitLimit, "for ever", "give up after `DURATION`")),
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			job, err := jobWithBodyOf(c, files)
			if err != nil {
				return err
			}
			return call(c, client, job, time.Duration(waitLimit))
		}),
	}
}

func call(c *cli.Context, client *tsp.Client, job tsp.Job, waitLimit time.Duration) (err error) {
	var id tsp.ID
	if c.IsSet("wait") {
		id, waitLimit, err = submitDuringOutage(c.Context, client, job, waitLimit)
	} else {
		// Without --wait, a server that is not running is an error and is not waited for.
		id, err = client.SubmitJob(c.Context, job)
	}
	if err != nil {
		return err
	}
	ctx, stop := cmdline.UntilSignal(c.Context)
	defer stop()
	waiting, cancel := context.WithTimeout(ctx, waitLimit)
	var watching sync.WaitGroup
	watching.Go(func() { warnOfNoWorker(waiting, c, job.Service, id) })
	reply, err := newWaiter(client).wait(waiting, id)
	cancel()
	watching.Wait()
	out := newOutput(c)
	// The job is closed only once its reply has been written.
	if err := out.finish(out.result(tsp.Result{ID: id, Reply: reply, Err: err}, statusDone)); err != nil {
		return err
	}
	if err := client.Close(c.Context, id); err != nil {
		return stopError{"close job " + id.String(), err}
	}
	return nil
}

// workerCheckInterval is how often call asks whether its service has a worker.
const workerCheckInterval = 500 * time.Millisecond

// warnOfNoWorker prints one warning if it finds the service without a worker before ctx
// ends.
func warnOfNoWorker(ctx context.Context, c *cli.Context, service string, id tsp.ID) {
	if !backoff.Sleep(ctx, workerCheckInterval) {
		return
	}
	broker, _, err := brokerClient(c)
	if err != nil {
		return
	}
	defer broker.Close()
	hasNoWorker := func() bool {
		present, err := broker.Present(ctx, service)
		return err == nil && !present // The wait for the reply reports a broker that does not answer.
	}
	if backoff.Poll(ctx, workerCheckInterval, hasNoWorker) {
		cmdline.Warn(program, "the service %q has no worker, so job %s waits; 'ticlient work' starts one", service, id)
	}
}
