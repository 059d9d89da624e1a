package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"sync"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/timetext"
	"github.com/titanicmq/titanic/tsp"
)

func jobFlags(files *cmdline.Texts) []cli.Flag {
	return []cli.Flag{
		cmdline.Value("file", files, "", "take a frame from `FILE`, byte for byte; can be repeated; - is stdin"),
		cmdline.String("id", "", "give the job this `UUID`"),
		cmdline.String("key", "", "make one job of all submits with this `KEY`"),
		cmdline.String("delay", "", "hold the job back for `DURATION`"),
		cmdline.String("at", "", "hold the job back until `TIME`, such as 2030-01-02T15:04:05Z"),
		cmdline.Count("priority", 0, math.MinInt32, "", "run before jobs with a lower `N`"),
		cmdline.Count("max-attempts", 0, 1, "the server's", "fail the job after `N` attempts"),
		cmdline.Duration("timeout", 0, "the server's", "end each attempt after `DURATION`"),
		cmdline.Duration("ttl", 0, "never", "fail the job if it has not run within `DURATION`"),
		cmdline.Duration("retain", 0, "never", "close the job `DURATION` after its outcome"),
	}
}

func submitCommand() *cli.Command {
	var files cmdline.Texts
	return &cli.Command{
		Name:      "submit",
		Usage:     "store a job and print its UUID",
		ArgsUsage: "SERVICE [FRAME...]",
		Description: `The body is the arguments, or the files, or else all of stdin.

Examples:
  ticlient submit upper hello
  ticlient submit thumbnail --file photo.jpg --priority 5 --max-attempts 3
  ticlient submit mail --jsonl letters.jsonl --key newsletter-12 > ids.txt`,
		Flags: append(jobFlags(&files),
			cmdline.String("lines", "", "make a job of each line of `FILE`; - is stdin"),
			cmdline.String("jsonl", "", "make a job of each line of `FILE`, an object with a body and options; - is stdin"),
		),
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			if c.IsSet("lines") || c.IsSet("jsonl") {
				return submitBulk(c, client, files)
			}
			job, err := wholeJobOf(c, files)
			if err != nil {
				return err
			}
			id, err := client.SubmitJob(c.Context, job)
			if err != nil {
				return err
			}
			out := newOutput(c)
			out.submitted(id, 0)
			return out.finish(nil)
		}),
	}
}

func callCommand() *cli.Command {
	var files cmdline.Texts
	patience := cmdline.Patience(math.MaxInt64)
	return &cli.Command{
		Name:      "call",
		Usage:     "submit a job, wait for it, print its reply and close it",
		ArgsUsage: "SERVICE [FRAME...]",
		Description: `A job that fails, or is still pending when the wait ends, is left open.

Examples:
  ticlient call upper hello
  ticlient call thumbnail --raw --wait 1m < photo.jpg > small.jpg`,
		Flags: append(jobFlags(&files), rawFlag(), cmdline.Value("wait", &patience, "for ever", "give up after `DURATION`")),
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			job, err := wholeJobOf(c, files)
			if err != nil {
				return err
			}
			return call(c, client, job, time.Duration(patience))
		}),
	}
}

func call(c *cli.Context, client *tsp.Client, job tsp.Job, patience time.Duration) (err error) {
	var id tsp.ID
	if c.IsSet("wait") {
		id, patience, err = submitPatiently(c.Context, client, job, patience)
	} else { // with no server at all, an error helps more than a wait for ever
		id, err = client.SubmitJob(c.Context, job)
	}
	if err != nil {
		return err
	}
	ctx, stop := cmdline.UntilSignal(c.Context)
	defer stop()
	waiting, cancel := context.WithTimeout(ctx, patience)
	var watching sync.WaitGroup
	watching.Go(func() { warnOfNoWorker(waiting, c, job.Service, id) })
	reply, err := client.Wait(waiting, id)
	cancel()
	watching.Wait()
	out := newOutput(c)
	// The job is closed only once its reply is safely out.
	if err := out.finish(out.result(tsp.Result{ID: id, Reply: reply, Err: err}, statusDone)); err != nil {
		return err
	}
	if err := client.Close(c.Context, id); err != nil {
		return stopError{"close job " + id.String(), err}
	}
	return nil
}

// wholeJobOf returns the one job of the command line, with its body.
func wholeJobOf(c *cli.Context, files []string) (tsp.Job, error) {
	job, err := jobOf(c)
	if err != nil {
		return job, err
	}
	if warning := ttlWarning(job.Options); warning != "" {
		cmdline.Warn(program, "warning: %s", warning)
	}
	job.Request, err = bodyOf(c.Args().Tail(), files)
	return job, err
}

// ttlWarning returns "" unless the job's ttl ends before the job is due.
func ttlWarning(o tsp.Options) string {
	held := o.Delay
	if !o.At.IsZero() {
		held = time.Until(o.At).Round(time.Millisecond)
	}
	if o.TTL == 0 || held < o.TTL {
		return ""
	}
	return fmt.Sprintf("the job will fail without running: it is held back for %s, and its ttl of %s counts from the submit; give it a longer ttl", held, o.TTL)
}

// jobOf returns the service and the options of the command line.
func jobOf(c *cli.Context) (job tsp.Job, err error) {
	if job.Service, err = serviceArgument(c, tsp.CheckTarget); err != nil {
		return job, err
	}
	o := tsp.Options{
		Key: c.String("key"), Priority: int32(c.Int("priority")), MaxAttempts: c.Int("max-attempts"),
		Timeout: c.Duration("timeout"), TTL: c.Duration("ttl"), Retain: c.Duration("retain"),
	}
	switch {
	case c.Int("priority") > math.MaxInt32:
		return job, cmdline.Usage("--priority must be at most %d", math.MaxInt32)
	case c.IsSet("key") && o.Key == "":
		return job, cmdline.Usage("--key is empty")
	}
	if c.IsSet("id") {
		if o.ID, err = tsp.ParseID(c.String("id")); err != nil || o.ID == (tsp.ID{}) {
			return job, cmdline.Usage("--id must be 32 hex digits, not all zero")
		}
	}
	if c.IsSet("delay") {
		if o.Delay, err = timetext.ParseDuration(c.String("delay")); err != nil {
			return job, cmdline.Usage("--delay must be a duration such as 90s or 7d")
		}
	}
	if c.IsSet("at") {
		if o.At, err = timetext.ParseTime(c.String("at")); err != nil {
			return job, cmdline.Usage("--at must be a time with its zone, such as 2030-01-02T15:04:05Z")
		}
	}
	job.Options = o
	return job, asUsage(o.Check())
}

func bodyOf(arguments, files []string) ([][]byte, error) {
	switch {
	case len(arguments) > 0 && len(files) > 0:
		return nil, cmdline.Usage("give the body as arguments or with --file, not both")
	case len(arguments) > 0:
		return frame.Text(arguments...), nil
	case len(files) == 0 && isTerminal(os.Stdin):
		return nil, cmdline.Usage("the body is missing: give it as arguments, with --file, or on stdin")
	case len(files) == 0:
		files = []string{"-"}
	}
	body := make([][]byte, len(files))
	for i, path := range files {
		err := withInput(path, func(input io.Reader) (err error) {
			body[i], err = io.ReadAll(input)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return body, nil
}

func withInput(path string, use func(io.Reader) error) error {
	if path == "-" {
		return use(os.Stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	return use(file)
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }
