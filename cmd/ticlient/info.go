package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

func infoCommand() *cli.Command {
	return &cli.Command{
		Name:      "info",
		Usage:     "show the state, attempts and progress of jobs",
		ArgsUsage: "[UUID...]",
		Description: `Without arguments, UUIDs are read from stdin. Exits 0 whatever state a job is in, and 4 if it is unknown.

Examples:
  ticlient info 019b2e3c5f6a7c11a0d4b8e2f1c3a5d7
  ticlient info --json < ids.txt`,
		Action: withClient(showInfo),
	}
}

func showInfo(c *cli.Context, client *tsp.Client) error {
	out, separator := newOutput(c), ""
	return out.finish(eachID(c, func(ids []tsp.ID) error {
		for _, id := range ids {
			switch info, err := client.Info(c.Context, id); {
			case err != nil:
				if err := out.result(tsp.Result{ID: id, Err: err}, statusUnknown); err != nil {
					return err
				}
			case out.json:
				printJSON(out, info)
			default:
				_, _ = out.WriteString(separator)
				out.info(&info)
				separator = "\n"
			}
			if err := out.Flush(); err != nil {
				return err
			}
		}
		return nil
	}))
}

func (o *output) info(info *tsp.Info) {
	row := func(name, value string) { _, _ = fmt.Fprintf(o, "%-12s%s\n", name+":", cmdline.Printable(value)) }
	row("UUID", info.ID.String())
	row("Service", info.Service)
	row("State", string(info.State))
	if info.Progress != nil {
		row("Progress", cmdline.DescribeProgress(*info.Progress))
	}
	row("Submitted", info.Created.Format(time.RFC3339))
	if !info.RunAt.IsZero() {
		row("Runs at", info.RunAt.Format(time.RFC3339))
	}
	row("Attempts", strconv.Itoa(info.Attempts))
	if info.Error != "" {
		row("Last error", info.Error)
	}
}
