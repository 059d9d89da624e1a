package main

import (
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/mdp"
)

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
