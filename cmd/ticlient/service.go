package main

import (
	"cmp"
	"fmt"
	"math"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

func onlyService(c *cli.Context, check func(string) error) (string, error) {
	if c.NArg() > 1 {
		return "", cmdline.Usage("%s takes one service name", c.Command.Name)
	}
	return serviceArgument(c, check)
}

func serviceCommand() *cli.Command {
	return &cli.Command{
		Name:      "service",
		Usage:     "show or change how a service's jobs are dispatched",
		ArgsUsage: "SERVICE",
		Description: `Settings are stored like jobs, and outlast a restart. --max-attempts, --timeout, --backoff,
--max-backoff and --retain are for the jobs that have no such option; 0 removes one.
These and --group-limit ignore the environment.

Examples:
  ticlient service mail --pause
  ticlient service mail --resume --limit 4 --rate 0.5
  ticlient service webhook --max-attempts 10 --backoff 1m --max-backoff 6h --retain 7d`,
		Flags: append([]cli.Flag{
			cmdline.Bool("pause", "start no more attempts"),
			cmdline.Bool("resume", "undo --pause"),
			cmdline.Count("limit", 0, 0, "unchanged", "have at most `N` jobs in flight; 0 for no limit"),
			cmdline.String("rate", "", "start at most `N` attempts a second; 0 for no limit"),
			cmdline.Bool("identify", "tell workers each job's UUID and attempt; undo with --identify=false"),
		}, cmdline.Explicit( // a variable such as TITANIC_TIMEOUT is meant for submits
			cmdline.Count("group-limit", 0, 0, "unchanged", "have at most `N` jobs of each group in flight, which at first is 1; 0 for no limit"),
			cmdline.Count("max-attempts", 0, 0, "unchanged", "fail a job after `N` attempts"),
			cmdline.String("timeout", "", "end each attempt after `DURATION`"),
			cmdline.String("backoff", "", "pause for `DURATION` after a job's first failed attempt"),
			cmdline.String("max-backoff", "", "pause for at most `DURATION` between attempts"),
			cmdline.String("retain", "", "close each new job `DURATION` after its outcome"),
		)...),
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			service, err := onlyService(c, tsp.CheckTarget)
			if err != nil {
				return err
			}
			change, err := changeOf(c)
			if err != nil {
				return err
			}
			s, err := client.Configure(c.Context, service, change)
			if err != nil {
				return err
			}
			out := newOutput(c)
			if out.json {
				printJSON(out, s)
			} else {
				out.settings(&s)
			}
			return out.finish(nil)
		}),
	}
}

// settings prints four lines that are always there, and then one for each setting that has a value.
func (o *output) settings(s *tsp.Settings) {
	_, _ = fmt.Fprintf(o, "paused %t\nlimit %d\nrate %g\nidentify %t\n", s.Paused, s.Limit, s.Rate, s.Identify)
	if s.GroupLimit != 0 {
		_, _ = fmt.Fprintln(o, "group-limit", s.GroupLimit.Jobs())
	}
	if s.MaxAttempts != 0 {
		_, _ = fmt.Fprintln(o, "max-attempts", s.MaxAttempts)
	}
	for _, d := range []struct {
		name  string
		value tsp.Duration
	}{{"timeout", s.Timeout}, {"backoff", s.Backoff}, {"max-backoff", s.MaxBackoff}, {"retain", s.Retain}} {
		if d.value != 0 {
			_, _ = fmt.Fprintln(o, d.name, d.value)
		}
	}
}

func changeOf(c *cli.Context) (change tsp.SettingsChange, err error) {
	if c.Bool("pause") && c.Bool("resume") {
		return change, cmdline.Usage("give only one of --pause and --resume")
	}
	if c.Bool("pause") || c.Bool("resume") {
		change.Paused = new(c.Bool("pause"))
	}
	if c.IsSet("limit") {
		change.Limit = new(c.Int("limit"))
	}
	if c.IsSet("identify") {
		change.Identify = new(c.Bool("identify"))
	}
	if c.IsSet("rate") {
		rate, err := strconv.ParseFloat(c.String("rate"), 64)
		if err != nil || rate < 0 || math.IsNaN(rate) || math.IsInf(rate, 0) {
			return change, cmdline.Usage("--rate must be a number of attempts a second, such as 10 or 0.5")
		}
		change.Rate = &rate
	}
	if c.Int("group-limit") > math.MaxInt32 {
		return change, cmdline.Usage("--group-limit must be at most %d", math.MaxInt32)
	}
	if c.IsSet("group-limit") {
		change.GroupLimit = new(c.Int("group-limit"))
	}
	if c.IsSet("max-attempts") {
		change.MaxAttempts = new(c.Int("max-attempts"))
	}
	return change, cmp.Or(
		readDefault(c, "timeout", &change.Timeout), readDefault(c, "retain", &change.Retain),
		readDefault(c, "backoff", &change.Backoff), readDefault(c, "max-backoff", &change.MaxBackoff),
	)
}

// readDefault reads a flag for a duration that may be 0, if it is given.
func readDefault(c *cli.Context, name string, into **tsp.Duration) error {
	if !c.IsSet(name) {
		return nil
	}
	*into = new(tsp.Duration)
	if err := (*into).UnmarshalText([]byte(c.String(name))); err != nil || **into < 0 {
		return cmdline.Usage("--%s must be a duration such as 90s or 7d, or 0 to remove it", name)
	}
	return nil
}
