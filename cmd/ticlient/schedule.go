package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

func scheduleCommand() *cli.Command {
	return &cli.Command{
		Name:  "schedule",
		Usage: "have the server submit jobs at set times",
		Description: `Schedules are stored like jobs, and outlast a restart. Their flags ignore the environment.

Examples:
  ticlient schedule preview --cron '30 2 * * *' --zone Europe/Paris
  ticlient schedule set nightly --cron '30 2 * * *' --zone Europe/Paris report sales
  ticlient schedule list`,
		Subcommands: []*cli.Command{
			setScheduleCommand(),
			{
				Name: "list", Usage: "list the schedules", Description: "Example:\n  ticlient schedule list --service report",
				Flags: scopeFlags(), Action: withSchedules(listSchedules),
			},
			scheduleVerb("show", "show a schedule, with its request", describing(tsp.Schedules.Get)),
			scheduleVerb("pause", "have a schedule make no jobs", describing(tsp.Schedules.Pause)),
			scheduleVerb("resume", "undo pause; the ticks in between make no jobs", describing(tsp.Schedules.Resume)),
			scheduleVerb("run", "make one more job of a schedule now, and print its UUID", runSchedule),
			scheduleVerb("remove", "remove a schedule, and keep the jobs that it has made", removeSchedule),
			previewCommand(),
		},
	}
}

// scopeFlags ignore TITANIC_SERVICE, which is a filter of the other command's, and would hide schedules.
func scopeFlags() []cli.Flag {
	return cmdline.Explicit(cmdline.String("service", "", "see only the schedules of `SERVICE`; a CURVE key that is limited to some services needs this"))
}

// withSchedules makes the action of a command that has scopeFlags.
func withSchedules(action func(*cli.Context, tsp.Schedules) error) cli.ActionFunc {
	return withClient(func(c *cli.Context, client *tsp.Client) error {
		service := c.String("service")
		if err := tsp.CheckTarget(service); service != "" && err != nil {
			return asUsage(err)
		}
		err := action(c, client.Schedules().Of(service))
		if rejected, ok := errors.AsType[*tsp.RejectedError](err); ok && service == "" && strings.Contains(rejected.Cause, "not allowed") {
			return fmt.Errorf("%w; if the key is limited to some services, name one with --service", err)
		}
		return err
	})
}

// A scheduleAction acts on the schedule of a name, and prints the result.
type scheduleAction func(ctx context.Context, schedules tsp.Schedules, name string, out *output) error

// scheduleVerb returns a command whose one argument is a schedule's name.
func scheduleVerb(verb, usage string, action scheduleAction) *cli.Command {
	return &cli.Command{
		Name: verb, Usage: usage, ArgsUsage: "NAME", Flags: scopeFlags(),
		Description: "Exits 4 if there is no such schedule.\n\nExample:\n  ticlient schedule " + verb + " nightly",
		Action: withSchedules(func(c *cli.Context, schedules tsp.Schedules) error {
			if c.NArg() != 1 {
				return cmdline.Usage("schedule %s takes the name of one schedule", verb)
			}
			name, out := c.Args().First(), newOutput(c)
			if err := tsp.CheckScheduleName(name); err != nil {
				return asUsage(err)
			}
			err := action(c.Context, schedules, name, out)
			if errors.Is(err, tsp.ErrUnknown) {
				out.scheduleStatus(name, statusUnknown)
				err = unknownSchedule(name, c.String("service"))
			}
			return out.finish(err)
		}),
	}
}

func unknownSchedule(name, service string) error {
	if service != "" {
		return cmdline.Exit(cmdline.ExitUnknown, fmt.Errorf("the service %q has no schedule %q", service, name))
	}
	return cmdline.Exit(cmdline.ExitUnknown, fmt.Errorf("there is no schedule %q; 'ticlient schedule list' shows them all", name))
}

// describing returns the action that prints the schedule with which a call answers.
func describing(call func(tsp.Schedules, context.Context, string) (tsp.ScheduleInfo, error)) scheduleAction {
	return func(ctx context.Context, schedules tsp.Schedules, name string, out *output) error {
		info, err := call(schedules, ctx, name)
		if err == nil {
			out.schedule(&info)
		}
		return err
	}
}

func runSchedule(ctx context.Context, schedules tsp.Schedules, name string, out *output) error {
	id, err := schedules.Run(ctx, name)
	if err == nil {
		out.submitted(id, 0)
	}
	return err
}

func removeSchedule(ctx context.Context, schedules tsp.Schedules, name string, out *output) error {
	err := schedules.Remove(ctx, name)
	if err == nil {
		out.scheduleStatus(name, statusRemoved)
	}
	return err
}

func listSchedules(c *cli.Context, schedules tsp.Schedules) error {
	if c.NArg() > 0 {
		return cmdline.Usage("schedule list takes no arguments; choose a service with --service")
	}
	all, err := schedules.List(c.Context)
	if err != nil {
		return err
	}
	out := newOutput(c)
	out.schedules(all)
	return out.finish(nil)
}
