package main

import (
	"context"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

// replyPage bounds the replies that are fetched, and held in memory, at once.
const replyPage = 500

func rawFlag() cli.Flag {
	return cmdline.Bool("raw", "write the reply's exact bytes, with nothing after or between frames")
}

func replyCommand() *cli.Command {
	var waitLimit cmdline.WaitLimit
	return &cli.Command{
		Name:      "reply",
		Usage:     "print the replies of jobs",
		ArgsUsage: "[UUID...]",
		Description: `Without arguments, UUIDs are read from stdin. Each frame ends with a newline, unless --raw is given
or the only reply is one frame that is not text. With --wait, a terminal shows the job's progress.

Examples:
  ticlient reply 019b2e3c5f6a7c11a0d4b8e2f1c3a5d7 --wait 30s
  ticlient reply --wait --json < ids.txt`,
		Flags: []cli.Flag{rawFlag(), cmdline.Value("wait", &waitLimit, "", "wait for unfinished jobs and through outages, for at most `DURATION` if one is given")},
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			waiting, cancel := context.WithTimeout(c.Context, time.Duration(waitLimit))
			defer cancel()
			w := newWaiter(client)
			return forJobs(c, statusDone, func(ids []tsp.ID) []tsp.Result {
				results := nextReplies(c.Context, waiting, w, ids[:min(len(ids), replyPage)])
				if c.Bool("raw") && isTerminal(os.Stdout) {
					w.showsProgress = false // it would erase a reply that ends with no newline
				}
				return results
			})
		}),
	}
}

func closeCommand() *cli.Command {
	return &cli.Command{
		Name:      "close",
		Usage:     "remove jobs and their replies, even jobs that are unfinished",
		ArgsUsage: "[UUID...]",
		Description: `Without arguments, UUIDs are read from stdin. An unknown UUID is no error.

Examples:
  ticlient close 019b2e3c5f6a7c11a0d4b8e2f1c3a5d7
  ticlient close < ids.txt`,
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			return forJobs(c, statusClosed, func(ids []tsp.ID) []tsp.Result { return client.CloseBatch(c.Context, ids) })
		}),
	}
}

func retryCommand() *cli.Command {
	return &cli.Command{
		Name:      "retry",
		Usage:     "run failed jobs again",
		ArgsUsage: "[UUID...]",
		Description: `Without arguments, UUIDs are read from stdin. Jobs that have not failed are left alone.

Example:
  ticlient retry 019b2e3c5f6a7c11a0d4b8e2f1c3a5d7`,
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			return forJobs(c, statusRetried, func(ids []tsp.ID) []tsp.Result {
				return []tsp.Result{{ID: ids[0], Err: client.Retry(c.Context, ids[0])}}
			})
		}),
	}
}

func runCommand() *cli.Command {
	return &cli.Command{
		Name:      "run",
		Usage:     "run jobs now that wait for their time or for a retry",
		ArgsUsage: "[UUID...]",
		Description: `Without arguments, UUIDs are read from stdin. A job still waits for the jobs that it depends on,
and for its group. Other jobs are left alone.

Example:
  ticlient run 019b2e3c5f6a7c11a0d4b8e2f1c3a5d7`,
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			return forJobs(c, statusDue, func(ids []tsp.ID) []tsp.Result {
				return []tsp.Result{{ID: ids[0], Err: client.RunNow(c.Context, ids[0])}}
			})
		}),
	}
}

func cancelCommand() *cli.Command {
	return &cli.Command{
		Name:      "cancel",
		Usage:     "make unfinished jobs fail, and stop their attempts",
		ArgsUsage: "[UUID...]",
		Description: `Without arguments, UUIDs are read from stdin. A cancelled job is kept until it is closed, and
can be retried. Jobs that are done or have failed are left alone.

Examples:
  ticlient cancel 019b2e3c5f6a7c11a0d4b8e2f1c3a5d7
  ticlient cancel < ids.txt`,
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			return forJobs(c, statusCancelled, func(ids []tsp.ID) []tsp.Result {
				return []tsp.Result{{ID: ids[0], Err: client.Cancel(c.Context, ids[0])}}
			})
		}),
	}
}

// forJobs prints a result for each UUID that the command was given, in order. It calls
// next with the remaining UUIDs, and next returns the results for one or more from the
// start of that list.
func forJobs(c *cli.Context, success status, next func([]tsp.ID) []tsp.Result) error {
	out, done := newOutput(c), 0
	err := eachID(c, func(ids []tsp.ID) error {
		for len(ids) > 0 {
			results := next(ids)
			cmdline.ClearStatus()
			for i, result := range results {
				if err := out.result(result, success); err != nil {
					if success == statusClosed {
						reportLaterCloses(out, results[i+1:])
					}
					return err
				}
			}
			if err := out.Flush(); err != nil {
				return err
			}
			ids, done = ids[len(results):], done+len(results)
			if c.NArg() == 0 && !out.raw {
				showCount(done, success)
			}
		}
		return nil
	})
	cmdline.ClearStatus()
	return out.finish(err)
}

// reportLaterCloses reports on the jobs that followed a failed close in the same batch,
// which the server may have closed all the same.
func reportLaterCloses(out *output, results []tsp.Result) {
	inDoubt := 0
	for _, r := range results {
		if r.Err == nil {
			_ = out.result(r, statusClosed) // fails only with r.Err
			cmdline.Warn(program, "job %s was closed all the same", r.ID)
		} else if !wasRefused(r.Err) && !wasNotSent(r.Err) {
			inDoubt++
		}
	}
	if inDoubt > 0 {
		cmdline.Warn(program, "later jobs that may or may not be closed: %d; it is safe to close them all again", inDoubt)
	}
}
