package main

import (
	"cmp"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

func setScheduleCommand() *cli.Command {
	var files cmdline.Texts
	return &cli.Command{
		Name:      "set",
		Usage:     "create a schedule, or change the one of that name",
		ArgsUsage: "NAME --cron EXPR SERVICE [FRAME...]",
		Description: `The body of each job is the arguments, or the files, or else all of stdin. It is safe to set a
schedule again at every deploy: it stays paused if it was, and keeps its next tick unless --cron
or --zone has changed. An option that is left out goes back to its default.

Examples:
  ticlient schedule set nightly --cron '30 2 * * *' --zone Europe/Paris report sales
  ticlient schedule set poll --cron '@every 5m' --missed skip feeds --file feeds.json --timeout 1m`,
		// What is stored must not depend on the shell from which it was set.
		Flags: cmdline.Explicit(slices.Concat(cronFlags(), []cli.Flag{
			cmdline.String("missed", string(tsp.MissedOnce), "`POLICY` for the ticks that came while no server ran: once, skip or all"),
			cmdline.String("overlap", string(tsp.OverlapSkip), "`POLICY` for a tick while the last job is unfinished: skip or allow"),
			fileFlag(&files),
		}, optionFlags("the service's or the server's, or else 7d"))...),
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			schedule, err := scheduleOf(c, files)
			if err != nil {
				return err
			}
			info, err := client.Schedules().Set(c.Context, schedule)
			if err != nil {
				return err
			}
			out := newOutput(c)
			out.schedule(&info)
			return out.finish(nil)
		}),
	}
}

// scheduleOf returns the schedule of the command line. It reads the body only if all else is valid.
func scheduleOf(c *cli.Context, files []string) (s tsp.Schedule, err error) {
	if c.NArg() < 2 {
		return s, cmdline.Usage("schedule set needs a name for the schedule, and then a service name")
	}
	if _, err := cronOf(c); err != nil {
		return s, err
	}
	s.Name, s.Job.Service = c.Args().Get(0), c.Args().Get(1)
	s.Timing = tsp.Timing{
		Cron: c.String("cron"), Zone: c.String("zone"),
		Missed: tsp.MissedPolicy(c.String("missed")), Overlap: tsp.OverlapPolicy(c.String("overlap")),
	}
	switch {
	case s.Missed != tsp.MissedOnce && s.Missed != tsp.MissedSkip && s.Missed != tsp.MissedAll:
		return s, cmdline.Usage("--missed must be once, skip or all")
	case s.Overlap != tsp.OverlapSkip && s.Overlap != tsp.OverlapAllow:
		return s, cmdline.Usage("--overlap must be skip or allow")
	}
	if s.Job.Options, err = optionsOf(c); err != nil {
		return s, err
	}
	if err := cmp.Or(tsp.CheckScheduleName(s.Name), tsp.CheckTarget(s.Job.Service), s.Job.Options.Check()); err != nil {
		return s, asUsage(err)
	}
	warnOfShortTTL(s.Job.Options)
	s.Job.Request, err = bodyOf(c.Args().Slice()[2:], files)
	return s, err
}
