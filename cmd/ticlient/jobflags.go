package main

import (
	"fmt"
	"io"
	"math"
	"os"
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

// jobWithBodyOf returns the one job of the command line, with its body.
func jobWithBodyOf(c *cli.Context, files []string) (tsp.Job, error) {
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

// ttlWarning returns a warning if the job's ttl ends before the job is due to run, and
// otherwise "".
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
