package main

import (
	"bufio"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// A refusal is a job or a schedule that a migration has left in its source.
type refusal struct {
	ID       tsp.ID `json:"id"`
	Error    string `json:"error"`
	Schedule string `json:"schedule,omitzero"`
	// Group is set for a job that a cluster refuses because it has one.
	Group string `json:"group,omitzero"`
}

// printMigration fails if anything was left in the source.
func printMigration(c *cli.Context, m store.Migration, source store.WorkflowStore) (err error) {
	left := []refusal{}
	for _, r := range m.Left {
		left = append(left, describeRefusal(r, source, isNATS(c.String("to"))))
	}
	if c.Bool("json") {
		err = printJSON(struct {
			Moved int       `json:"moved"`
			Left  []refusal `json:"left"`
		}{m.Moved, left})
	} else {
		err = printRefusals(m.Moved, left)
	}
	if err == nil && len(left) > 0 {
		return leftBehind(left)
	}
	return err
}

func describeRefusal(r store.Refusal, source store.WorkflowStore, toCluster bool) refusal {
	described := refusal{ID: tsp.ID(r.ID), Error: r.Err.Error()}
	switch item, err := source.Peek(r.ID); {
	case err != nil: // the ID and the reason are still worth printing
	case item.Schedule != nil:
		described.Schedule = item.Schedule.Name
	case toCluster && item.State != store.Done:
		described.Group = item.Group
	}
	return described
}

func printRefusals(moved int, left []refusal) error {
	out := bufio.NewWriter(os.Stdout)
	_, _ = fmt.Fprintf(out, "%d moved\n", moved) // Flush reports any error
	for _, r := range left {
		what := r.ID.String()
		if r.Schedule != "" {
			what = fmt.Sprintf("schedule %q", r.Schedule)
		}
		_, _ = fmt.Fprintf(out, "left in the source: %s: %s\n", what, cmdline.Printable(r.Error))
	}
	return out.Flush()
}

// leftBehind sums up the refusals, and says what to do about them.
func leftBehind(left []refusal) error {
	schedules, grouped := 0, 0
	for _, r := range left {
		if r.Schedule != "" {
			schedules++
		} else if r.Group != "" {
			grouped++
		}
	}
	what, advice := fmt.Sprintf("%d job(s)", len(left)-schedules), ""
	if schedules > 0 {
		what += fmt.Sprintf(" and %d schedule(s)", schedules)
	}
	if grouped > 0 {
		advice = fmt.Sprintf("; a cluster has no groups, so serve the source until the %d job(s) with a group are done or purged, and then migrate again", grouped)
	}
	return fmt.Errorf("%s stay in the source%s", what, advice)
}
