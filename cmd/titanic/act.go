package main

import (
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

var pastTense = map[admin.Action]string{admin.Retry: "retried", admin.Cancel: "cancelled", admin.Purge: "purged", admin.Run: "made due"}

func actionCommand(action admin.Action, usage string, flags ...cli.Flag) *cli.Command {
	return &cli.Command{
		Name: string(action), Usage: usage, ArgsUsage: "[UUID...]", Description: "Give UUIDs, or else --service, --state or --key.",
		Flags: adminFlags(filterFlags(flags...)...),
		Action: withAdmin(func(c *cli.Context, client *admin.Client) error {
			act, f := actOnFilter, filterOf(c)
			if filtered := f.Service != "" || len(f.States) > 0 || f.Key != "" || f.OlderThan != ""; filtered == (c.NArg() > 0) {
				return cmdline.Usage("%s needs either UUIDs, or --service, --state or --key", action)
			} else if !filtered {
				act = actOnIDs
			}
			total := admin.Effect{Unknown: []tsp.ID{}}
			if err := act(c, client, action, &total); err != nil && total.Changed > 0 {
				return fmt.Errorf("after %d jobs were %s: %w", total.Changed, pastTense[action], err)
			} else if err != nil {
				return err
			}
			return printEffect(c, action, total)
		}),
	}
}

func accumulate(total *admin.Effect, e admin.Effect) {
	total.Changed, total.Skipped, total.Unknown = total.Changed+e.Changed, total.Skipped+e.Skipped, append(total.Unknown, e.Unknown...)
}

func actOnIDs(c *cli.Context, client *admin.Client, action admin.Action, total *admin.Effect) error {
	ids := make([]tsp.ID, c.NArg())
	for i, text := range c.Args().Slice() {
		if err := ids[i].UnmarshalText([]byte(text)); err != nil {
			return cmdline.Exit(cmdline.ExitUsage, err)
		}
	}
	for some := range slices.Chunk(ids, admin.MaxPage) {
		effect, err := client.Act(c.Context, action, admin.Selection{IDs: some})
		accumulate(total, effect)
		if err != nil {
			return err
		}
	}
	return nil
}

func actOnFilter(c *cli.Context, client *admin.Client, action admin.Action, total *admin.Effect) error {
	sel := admin.Selection{Filter: new(filterOf(c)), DryRun: action == admin.Purge && !c.Bool("yes")}
	matching := 0
	for more := true; more; more = sel.Filter.After != "" {
		effect, err := client.Act(c.Context, action, sel)
		if err != nil {
			return err
		}
		sel.Filter.After, matching = effect.Next, matching+effect.Changed
		if !sel.DryRun {
			accumulate(total, effect)
		}
	}
	if sel.DryRun && matching > 0 {
		return cmdline.Usage("this would remove %d job(s) for good; add --yes to do it", matching)
	}
	return nil
}

func printEffect(c *cli.Context, action admin.Action, e admin.Effect) (err error) {
	switch {
	case c.Bool("json"):
		err = printJSON(e)
	case e.Skipped > 0:
		_, err = fmt.Printf("%d %s; %d in no state to be\n", e.Changed, pastTense[action], e.Skipped)
	default:
		_, err = fmt.Printf("%d %s\n", e.Changed, pastTense[action])
	}
	if err == nil && len(e.Unknown) > 0 {
		return cmdline.Exit(cmdline.ExitUnknown, fmt.Errorf("unknown jobs: %s", e.Unknown))
	}
	return err
}

func pauseCommand(name, usage string, paused bool) *cli.Command {
	return &cli.Command{
		Name: name, Usage: usage, ArgsUsage: "SERVICE", Flags: adminFlags(),
		Action: withAdmin(func(c *cli.Context, client *admin.Client) error {
			service := c.Args().First()
			if c.NArg() != 1 {
				return cmdline.Usage("%s needs one service name", name)
			}
			settings, err := client.SetPaused(c.Context, service, paused)
			if err != nil {
				return err
			}
			if c.Bool("json") {
				return printJSON(settings)
			}
			return printTable([][]string{{service + " is " + name + "d"}})
		}),
	}
}
