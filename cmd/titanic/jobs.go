package main

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
)

func jobsCommand() *cli.Command {
	return &cli.Command{
		Name:  "jobs",
		Usage: "list, show, run, retry, cancel and purge jobs; pause and resume services",
		Description: `list and show also work on a stopped server's folder.

Examples:
  titanic jobs list --state failed
  titanic jobs list --key order-1042
  titanic jobs retry --service resize
  titanic jobs run --service webhooks    (does not wait for the next retry)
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
			{Name: "show", Usage: "show a job's progress, options, history and body", ArgsUsage: "UUID", Flags: adminFlags(), Action: withAdmin(showJob)},
			actionCommand(admin.Run, "run scheduled jobs now, without waiting for their time or their next retry"),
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
		cmdline.Strings("state", "", "only jobs in `STATE`: pending, scheduled, running, done or failed; waiting for the pending jobs that wait for others; or closed for remembered keys; can be repeated"),
		keyFlag(),
		cmdline.Duration("older-than", 0, "any", "only jobs submitted more than `DURATION` ago"),
	}, more...)
}

// keyFlag has no variable. ticlient reads TITANIC_KEY, and a key that was exported for a submit
// must not hide jobs from a list, or choose one for a purge.
func keyFlag() cli.Flag {
	return &cli.StringFlag{Name: "key", Usage: "only the job that has this `KEY`, in each service", Action: func(_ *cli.Context, key string) error {
		if !utf8.ValidString(key) { // JSON would turn it into another key
			return cmdline.Usage("--key must be UTF-8")
		}
		return nil
	}}
}

func filterOf(c *cli.Context) admin.Filter {
	f := admin.Filter{Service: c.String("service"), Key: c.String("key"), After: c.String("after")}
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
		if j.Waiting {
			state += ",waiting"
		}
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
