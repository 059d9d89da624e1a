package main

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"math"
	"os"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

func jobsCommand() *cli.Command {
	return &cli.Command{
		Name:  "jobs",
		Usage: "list, show, retry, cancel and purge jobs; pause and resume services",
		Description: `list and show also work on a stopped server's folder.

Examples:
  titanic jobs list --state failed
  titanic jobs retry --service resize
  titanic jobs purge --state done --older-than 168h --yes
  titanic jobs purge --state closed --service mail --yes    (forgets their keys)
  titanic jobs pause resize`,
		Subcommands: []*cli.Command{
			{
				Name: "list", Usage: "list jobs by service, state and place in the queue", Action: withAdmin(listJobs),
				Flags: adminFlags(filterFlags(
					cmdline.Count("limit", 50, 0, "", "list at most `N` jobs, or with 0 all"),
					cmdline.String("after", "", "go on from the `CURSOR` that an earlier list printed"),
				)...),
			},
			{Name: "show", Usage: "show a job's progress, attempts, last error and body", ArgsUsage: "UUID", Flags: adminFlags(), Action: withAdmin(showJob)},
			actionCommand(admin.Retry, "run failed jobs again"),
			actionCommand(admin.Cancel, "fail unfinished jobs, which are kept and can be retried"),
			actionCommand(admin.Purge, "remove jobs and their replies for good", cmdline.Bool("yes", "purge by filter, and do not only count")),
			pauseCommand("pause", "start no more attempts for a service", true),
			pauseCommand("resume", "undo a pause", false),
		},
	}
}

func filterFlags(more ...cli.Flag) []cli.Flag {
	return append([]cli.Flag{
		cmdline.String("service", "", "only jobs of the service `NAME`"),
		cmdline.Strings("state", "", "only jobs in `STATE`: pending, scheduled, running, done or failed, or closed for remembered keys; can be repeated"),
		cmdline.Duration("older-than", 0, "any", "only jobs submitted more than `DURATION` ago"),
	}, more...)
}

func filterOf(c *cli.Context) admin.Filter {
	f := admin.Filter{Service: c.String("service"), After: c.String("after")}
	for _, state := range c.StringSlice("state") {
		f.States = append(f.States, admin.State(state))
	}
	if age := c.Duration("older-than"); age > 0 {
		f.OlderThan = age.String()
	}
	return f
}

func listJobs(c *cli.Context, client *admin.Client) error {
	if err := noArguments(c); err != nil {
		return err
	}
	f, listed, limit := filterOf(c), 0, cmp.Or(c.Int("limit"), math.MaxInt)
	for more := true; more; more = f.After != "" && listed < limit {
		page, err := client.List(c.Context, f, min(limit-listed, admin.MaxPage))
		if err == nil {
			err = printJobs(page.Jobs, c.Bool("json"), listed == 0)
		}
		if err != nil {
			return err
		}
		f.After, listed = page.Next, listed+len(page.Jobs)
	}
	if f.After != "" {
		fmt.Fprintf(os.Stderr, "For more, add --after %s, or --limit 0.\n", cmdline.Printable(f.After))
	} else if listed == 0 {
		fmt.Fprintln(os.Stderr, "No job matches.")
	}
	return nil
}

func printJobs(jobs []admin.Job, asJSON, heading bool) error {
	if asJSON {
		return printJSON(jobs...)
	}
	var rows [][]string
	if heading && len(jobs) > 0 {
		rows = append(rows, []string{"UUID", "SERVICE", "STATE", "AGE", "ATTEMPTS", "LAST ERROR"})
	}
	for _, j := range jobs {
		state, jobAge := string(j.State), "-"
		if j.Overdue > 0 {
			state += ",overdue"
		}
		if !j.Created.IsZero() {
			jobAge = age(time.Since(j.Created))
		}
		rows = append(rows, []string{j.ID.String(), j.Service, state, jobAge, strconv.Itoa(j.Attempts), truncate(j.Error)})
	}
	return printTable(rows)
}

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
	var rows [][]string
	add := func(name, value string, shown bool) {
		if shown {
			rows = append(rows, []string{name + ":", value})
		}
	}
	seconds := func(s float64) string { return time.Duration(s * float64(time.Second)).String() }
	add("UUID", j.ID.String(), true)
	add("Service", j.Service, true)
	add("State", string(j.State), true)
	if j.Progress != nil {
		add("Progress", cmdline.DescribeProgress(*j.Progress), true)
	}
	add("Node", j.Node, j.Node != "")
	add("Submitted", j.Created.Format(time.RFC3339)+", "+age(time.Since(j.Created))+" ago", true)
	add("Runs at", j.RunAt.Format(time.RFC3339), !j.RunAt.IsZero())
	add("Expires", j.Expires.Format(time.RFC3339), !j.Expires.IsZero())
	add("Attempts", strconv.Itoa(j.Attempts), true)
	add("Timed out", strconv.Itoa(j.Timeouts), j.Timeouts > 0)
	add("Overdue", fmt.Sprintf("%d, which a worker still has", j.Overdue), j.Overdue > 0)
	add("Most attempts", strconv.Itoa(j.MaxAttempts), j.MaxAttempts > 0)
	add("Last error", j.Error, j.Error != "")
	add("Key", j.Key, j.Key != "")
	add("Priority", fmt.Sprint(j.Priority), j.Priority != 0)
	add("Timeout", seconds(j.Timeout), j.Timeout > 0)
	add("Retain", seconds(j.Retain), j.Retain > 0)
	return printTable(append(rows, bodyRows(&j)...))
}

func bodyRows(j *admin.Job) [][]string {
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
