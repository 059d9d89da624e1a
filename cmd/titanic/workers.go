package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
)

func workersCommand() *cli.Command {
	return &cli.Command{
		Name:  "workers",
		Usage: "list the connected workers, and the jobs that they are running",
		Description: `A worker that is not multiplexed has no name, and is listed once for each of its connections.

Examples:
  titanic workers
  titanic workers --service resize --jobs-each 20
  titanic workers --limit 0 --json`,
		Flags: adminFlags(
			cmdline.String("service", "", "only workers of the service `NAME`"),
			cmdline.Count("limit", 50, 0, "", "list at most `N` workers, the troubled and the busiest, or with 0 all"),
			cmdline.Count("jobs-each", 4, 0, "", "show the `N` longest-running jobs of each worker; --json has all"),
		),
		Action: withAdmin(listWorkers),
	}
}

func listWorkers(c *cli.Context, client *admin.Client) error {
	if err := noArguments(c); err != nil {
		return err
	}
	list, err := client.Workers(c.Context, c.String("service"), min(cmp.Or(c.Int("limit"), admin.MaxRows), admin.MaxRows))
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(list)
	}
	var rows [][]string
	switch {
	case len(list.Workers) > 0:
		rows = append(workerRows(&list), runningJobRows(list.Workers, c.Int("jobs-each"))...)
	case !list.Running:
		rows = [][]string{{"The server is stopped, so it knows of no workers."}}
	case list.Incomplete != "":
		return printTable([][]string{{"No worker is known: " + list.Incomplete + "."}})
	case c.IsSet("service"):
		rows = [][]string{{fmt.Sprintf("The service %q has no worker.", c.String("service"))}}
	default:
		rows = [][]string{{"No worker is connected; 'ticlient work' starts one."}}
	}
	if list.Incomplete != "" {
		rows = append(rows, nil, []string{"There may be more workers: " + list.Incomplete + "."})
	}
	return printTable(rows)
}

func workerRows(list *admin.WorkerList) [][]string {
	rows := [][]string{{"SERVICE", "NAME", "ADDRESS", "SLOTS", "BUSY", "REPLIES", "FAILURES", "NOTE"}}
	for _, w := range list.Workers {
		var notes []string
		if w.Silent {
			notes = append(notes, "silent")
		}
		if w.Slowed {
			notes = append(notes, "slowed")
		}
		rows = append(rows, []string{
			truncate(w.Service), truncate(w.Name), truncate(w.Address), strconv.Itoa(w.Slots), strconv.Itoa(w.Busy),
			strconv.FormatUint(w.Replies, 10), strconv.FormatUint(w.Failures, 10), strings.Join(notes, ", "),
		})
	}
	if list.Omitted > 0 {
		rows = append(rows, []string{fmt.Sprintf("(%d more; give --service, or raise --limit)", list.Omitted)})
	}
	return rows
}

// runningJobRows returns a blank line and a table, or nothing if there is no job to show.
func runningJobRows(workers []admin.Worker, jobsEach int) (rows [][]string) {
	omitted := 0
	for _, w := range workers {
		shown := w.Jobs[:min(len(w.Jobs), jobsEach)]
		omitted += len(w.Jobs) - len(shown)
		for _, job := range shown {
			var progress string
			if job.Progress != nil {
				progress = cmdline.DescribeProgress(*job.Progress)
			}
			rows = append(rows, []string{
				job.ID.String(), truncate(cmp.Or(w.Name, w.Address)), strconv.Itoa(job.Attempt),
				age(time.Duration(job.Elapsed * float64(time.Second))), truncate(progress),
			})
		}
	}
	if len(rows) == 0 {
		return nil
	}
	if omitted > 0 {
		rows = append(rows, []string{fmt.Sprintf("(%d more; raise --jobs-each)", omitted)})
	}
	return append([][]string{nil, {"UUID", "WORKER", "ATTEMPT", "ELAPSED", "PROGRESS"}}, rows...)
}
