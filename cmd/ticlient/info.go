package main

import (
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

func infoCommand() *cli.Command {
	return &cli.Command{
		Name:      "info",
		Usage:     "show the state, progress and history of jobs",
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
	o.field("UUID", info.ID.String())
	o.field("Service", info.Service)
	o.field("Group", info.Group)
	o.field("State", string(info.State))
	if info.WaitsFor != nil {
		o.field("Waits for", cmdline.DescribeObstacle(*info.WaitsFor))
	}
	if info.Progress != nil {
		o.field("Progress", cmdline.DescribeProgress(*info.Progress))
	}
	o.field("Submitted", formatTime(info.Created))
	o.field("Runs at", formatTime(info.RunAt))
	o.field("Finished", formatTime(info.Finished))
	o.field("Attempts", strconv.Itoa(info.Attempts))
	o.field("Last error", info.Error)
	if len(info.History) > 0 {
		_, _ = o.WriteString("History:\n")
		o.table("  ", historyRows(info.History))
	}
}

func historyRows(history []tsp.PastAttempt) [][]string {
	rows := [][]string{{"ATTEMPT", "START", "DURATION", "WORKER", "OUTCOME", "ERROR"}}
	for _, a := range history {
		took := time.Duration(a.Seconds * float64(time.Second)).Round(time.Millisecond)
		rows = append(rows, []string{strconv.Itoa(a.Number), formatTime(a.Start), took.String(), a.Worker, string(a.Outcome), a.Error})
	}
	return rows
}
