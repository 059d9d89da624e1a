package main

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/timetext"
	"github.com/titanicmq/titanic/tsp"
)

// jobFlags are those of submit and call.
func jobFlags(files *cmdline.Texts) []cli.Flag {
	return slices.Concat([]cli.Flag{
		fileFlag(files),
		cmdline.String("id", "", "give the job this `UUID`"),
		cmdline.String("key", "", "make one job of all submits with this `KEY`"),
		cmdline.String("at", "", "hold the job back until `TIME`, such as 2030-01-02T15:04:05Z"),
	}, optionFlags("the service's or the server's, or else never"), dependencyFlags())
}

// optionFlags are for the options that the jobs of a schedule can have too.
func optionFlags(defaultRetain string) []cli.Flag {
	const inherited = "the service's or the server's"
	return append([]cli.Flag{
		cmdline.String("delay", "", "hold the job back for `DURATION`"),
		cmdline.Count("priority", 0, math.MinInt32, "", "run before jobs with a lower `N`"),
		cmdline.Count("max-attempts", 0, 1, inherited, "fail the job after `N` attempts"),
		cmdline.Duration("timeout", 0, inherited, "end each attempt after `DURATION`"),
		cmdline.Duration("backoff", 0, inherited, "pause for `DURATION` after the first failed attempt, and twice as long after each further one"),
		cmdline.Duration("max-backoff", 0, inherited, "pause for at most `DURATION` between attempts"),
		cmdline.Duration("ttl", 0, "never", "fail the job if it has not run within `DURATION`"),
		cmdline.Duration("retain", 0, defaultRetain, "close the job `DURATION` after its outcome"),
		cmdline.String("group", "", "run in order with the service's other jobs of the group `NAME`"),
	}, headerFlags()...)
}

// jobWithBodyOf returns the one job of the command line, with its body.
func jobWithBodyOf(c *cli.Context, files []string) (tsp.Job, error) {
	job, err := jobOf(c, bodyIsOnStdin(c.Args().Tail(), files))
	if err != nil {
		return job, err
	}
	warnOfShortTTL(job.Options)
	job.Request, err = bodyOf(c.Args().Tail(), files)
	return job, err
}

func warnOfShortTTL(o tsp.Options) {
	if warning := ttlWarning(o); warning != "" {
		cmdline.Warn(program, "warning: %s", warning)
	}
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

// jobOf returns the service and the options of a command that has jobFlags.
func jobOf(c *cli.Context, bodyOnStdin bool) (job tsp.Job, err error) {
	if job.Service, err = serviceArgument(c, tsp.CheckTarget); err != nil {
		return job, err
	}
	o, err := optionsOf(c)
	if err != nil {
		return job, err
	}
	if o.Key = c.String("key"); c.IsSet("key") && o.Key == "" {
		return job, cmdline.Usage("--key is empty")
	}
	if c.IsSet("id") {
		if o.ID, err = tsp.ParseID(c.String("id")); err != nil || o.ID == (tsp.ID{}) {
			return job, cmdline.Usage("--id must be 32 hex digits, not all zero")
		}
	}
	if c.IsSet("at") {
		if o.At, err = timetext.ParseTime(c.String("at")); err != nil {
			return job, cmdline.Usage("--at must be a time with its zone, such as 2030-01-02T15:04:05Z")
		}
	}
	if err := readDependencies(c, &o, bodyOnStdin); err != nil {
		return job, err
	}
	job.Options = o
	return job, asUsage(o.Check())
}

// optionsOf reads optionFlags.
func optionsOf(c *cli.Context) (o tsp.Options, err error) {
	o = tsp.Options{
		Priority: int32(c.Int("priority")), MaxAttempts: c.Int("max-attempts"), Group: c.String("group"),
		Timeout: c.Duration("timeout"), TTL: c.Duration("ttl"), Retain: c.Duration("retain"),
		Backoff: c.Duration("backoff"), MaxBackoff: c.Duration("max-backoff"),
	}
	if c.Int("priority") > math.MaxInt32 {
		return o, cmdline.Usage("--priority must be at most %d", math.MaxInt32)
	}
	if c.IsSet("delay") {
		if o.Delay, err = timetext.ParseDuration(c.String("delay")); err != nil {
			return o, cmdline.Usage("--delay must be a duration such as 90s or 7d")
		}
	}
	o.Headers, err = headersOf(c)
	return o, err
}
