package main

import (
	"fmt"
	"math"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

func onlyService(c *cli.Context, check func(string) error) (string, error) {
	if c.NArg() > 1 {
		return "", cmdline.Usage("%s takes one service name", c.Command.Name)
	}
	return serviceArgument(c, check)
}

func pingCommand() *cli.Command {
	return &cli.Command{
		Name:      "ping",
		Usage:     "ask the broker whether a service has a worker",
		ArgsUsage: "SERVICE",
		Description: `Exits 0 if it has, and 4 if not.

Examples:
  ticlient ping upper
  ticlient ping titanic.request`,
		Action: ping,
	}
}

func ping(c *cli.Context) error {
	service, err := onlyService(c, mdp.CheckService)
	if err != nil {
		return err
	}
	client, r, err := brokerClient(c)
	if err != nil {
		return err
	}
	defer client.Close()
	present, err := client.Present(c.Context, service)
	if err != nil {
		return r.explain(err)
	}
	out, word := newOutput(c), "present"
	if !present {
		out.exitCode, word = cmdline.ExitUnknown, "absent"
	}
	if out.json {
		printJSON(out, struct {
			Service string `json:"service"`
			Present bool   `json:"present"`
		}{service, present})
	} else {
		_, _ = out.WriteString(word + "\n")
	}
	return out.finish(nil)
}

func serviceCommand() *cli.Command {
	return &cli.Command{
		Name:      "service",
		Usage:     "show or change how a service's jobs are dispatched",
		ArgsUsage: "SERVICE",
		Description: `Settings are stored like jobs, and outlast a restart.

Examples:
  ticlient service mail --pause
  ticlient service mail --resume --limit 4 --rate 0.5`,
		Flags: []cli.Flag{
			cmdline.Bool("pause", "start no more attempts"),
			cmdline.Bool("resume", "undo --pause"),
			cmdline.Count("limit", 0, 0, "unchanged", "have at most `N` jobs in flight; 0 for no limit"),
			cmdline.String("rate", "", "start at most `N` attempts a second; 0 for no limit"),
			cmdline.Bool("identify", "tell workers each job's UUID and attempt; undo with --identify=false"),
		},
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
				_, _ = fmt.Fprintf(out, "paused %t\nlimit %d\nrate %g\nidentify %t\n", s.Paused, s.Limit, s.Rate, s.Identify)
			}
			return out.finish(nil)
		}),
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
	return change, nil
}
