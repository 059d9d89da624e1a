package main

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

// maxAfterShown is how many of a job's dependencies are printed.
const maxAfterShown = 5

func showJob(c *cli.Context, client *admin.Client) error {
	id, err := tsp.ParseID(c.Args().First())
	if err != nil || c.NArg() != 1 {
		return cmdline.Usage("show needs one UUID, of 32 hex digits")
	}
	j, err := client.Show(c.Context, id)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(j)
	}
	if err := printTable(slices.Concat(stateRows(&j), optionRows(&j), afterRows(&j), bodyRows(&j))); err != nil {
		return err
	}
	return printTable(historyRows(j.History))
}

// facts are rows of a name and a value.
type facts [][]string

func (f *facts) add(name, value string, shown bool) {
	if shown {
		*f = append(*f, []string{name + ":", value})
	}
}

func fromSeconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func stateRows(j *admin.Job) (rows facts) {
	rows.add("UUID", j.ID.String(), true)
	rows.add("Service", j.Service, true)
	rows.add("State", string(j.State), true)
	if j.WaitsFor != nil {
		rows.add("Waits for", cmp.Or(cmdline.DescribeObstacle(*j.WaitsFor), "the server to act on its dependencies, which have ended"), true)
	}
	if j.Progress != nil {
		rows.add("Progress", cmdline.DescribeProgress(*j.Progress), true)
	}
	rows.add("Node", j.Node, j.Node != "")
	rows.add("Submitted", j.Created.Format(time.RFC3339)+", "+age(time.Since(j.Created))+" ago", true)
	rows.add("Finished", j.Finished.Format(time.RFC3339)+", "+age(time.Since(j.Finished))+" ago", !j.Finished.IsZero())
	rows.add("Runs at", j.RunAt.Format(time.RFC3339), !j.RunAt.IsZero())
	rows.add("Expires", j.Expires.Format(time.RFC3339), !j.Expires.IsZero())
	rows.add("Attempts", strconv.Itoa(j.Attempts), true)
	rows.add("Timed out", strconv.Itoa(j.Timeouts), j.Timeouts > 0)
	rows.add("Overdue", fmt.Sprintf("%d, which a worker still has", j.Overdue), j.Overdue > 0)
	rows.add("Most attempts", strconv.Itoa(j.MaxAttempts), j.MaxAttempts > 0)
	rows.add("Last error", j.Error, j.Error != "")
	return rows
}

func optionRows(j *admin.Job) (rows facts) {
	rows.add("Key", j.Key, j.Key != "")
	rows.add("Priority", fmt.Sprint(j.Priority), j.Priority != 0)
	rows.add("Timeout", fromSeconds(j.Timeout).String(), j.Timeout > 0)
	rows.add("Retain", fromSeconds(j.Retain).String(), j.Retain > 0)
	rows.add("Backoff", fromSeconds(j.Backoff).String(), j.Backoff > 0)
	rows.add("Max backoff", fromSeconds(j.MaxBackoff).String(), j.MaxBackoff > 0)
	rows.add("Group", j.Group, j.Group != "")
	headers := j.Headers.Map()
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		rows.add("Header", fmt.Sprintf("%q: %q", name, headers[name]), true)
	}
	return rows
}

func afterRows(j *admin.Job) (rows facts) {
	label := "After:"
	for _, id := range j.After[:min(len(j.After), maxAfterShown)] {
		rows, label = append(rows, []string{label, id.String()}), ""
	}
	if more := len(j.After) - maxAfterShown; more > 0 {
		rows = append(rows, []string{"", fmt.Sprintf("and %d more, which --json lists", more)})
	}
	rows.add("Inputs", "yes", j.Inputs)
	rows.add("If failed", string(j.IfFailed), j.IfFailed != "")
	return rows
}

// historyRows starts with an empty row, which parts the table from the one above it.
func historyRows(history []tsp.PastAttempt) [][]string {
	if len(history) == 0 {
		return nil
	}
	rows := [][]string{nil, {"ATTEMPT", "STARTED", "TOOK", "WORKER", "OUTCOME", "ERROR"}}
	for _, a := range history {
		took := fromSeconds(a.Seconds).Round(time.Millisecond).String()
		rows = append(rows, []string{strconv.Itoa(a.Number), a.Start.Format(time.RFC3339), took, truncate(a.Worker), string(a.Outcome), cmp.Or(a.Error, "-")})
	}
	return rows
}

func bodyRows(j *admin.Job) facts {
	name := "Request:"
	if j.State == admin.Done {
		name = "Reply:"
	}
	if j.Body == nil {
		return [][]string{{name, "lost to damage"}}
	}
	rows := [][]string{{name, fmt.Sprintf("%d bytes in %d frame(s)", j.Body.Size, j.Body.Count)}}
	for _, f := range j.Body.Preview {
		text := "hex " + hex.EncodeToString(f.Base64)
		if f.Text != nil {
			text = strconv.Quote(*f.Text)
		}
		if f.Cut {
			text += "…"
		}
		rows = append(rows, []string{"", text})
	}
	return rows
}
