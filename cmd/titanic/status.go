package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:  "status",
		Usage: "show each service's jobs and workers, and what is stuck",
		Description: `Asks the server that has the data folder. If none is running, it reads the folder.

Examples:
  titanic status
  titanic status --server https://jobs.example.com:8555 --http-token-file token`,
		Flags: adminFlags(cmdline.Count("limit", admin.MaxPage, 1, "", "show at most `N` services, those with the most jobs")),
		Action: withAdmin(func(c *cli.Context, client *admin.Client) error {
			if err := noArguments(c); err != nil {
				return err
			}
			status, err := client.Status(c.Context, c.Int("limit"))
			if err != nil {
				return err
			}
			if c.Bool("json") {
				return printJSON(status)
			}
			return printStatus(&status)
		}),
	}
}

func printStatus(s *admin.Status) error {
	state := "ready"
	if !s.Running {
		state = "stopped"
	} else if s.NotReady != "" {
		state = "not ready: " + s.NotReady
	}
	size := func(n int64) string { return humanize.IBytes(uint64(n)) }
	head := [][]string{{"Server:", state}}
	share := fmt.Sprintf(", %d%% of the maximum of %s", 100*s.Log.Live/s.Log.MaxSize, size(s.Log.MaxSize))
	if !s.Running { // only the server knows its --max-size
		share = ""
	}
	if s.Cluster == nil {
		head = append(head, []string{"Log:", fmt.Sprintf("%s live in a file of %s%s", size(s.Log.Live), size(s.Log.Size), share)})
	} else {
		head = append(append(head, []string{"Jobs:", size(s.Log.Live) + " in NATS" + share}), clusterRows(s.Cluster)...)
	}
	if s.Keys > 0 {
		head = append(head, []string{"Keys:", fmt.Sprintf("%d of closed jobs are remembered; to forget them, run: titanic jobs purge --state closed", s.Keys)})
	}
	if err := printTable(append(head, nil)); err != nil {
		return err
	}
	if len(s.Services) == 0 {
		return printTable([][]string{{"No service has jobs or workers."}})
	}
	rows := [][]string{{"SERVICE", "WORKERS", "PENDING", "SCHEDULED", "RUNNING", "DONE", "FAILED", "OLDEST", "NOTE"}}
	for i := range s.Services {
		rows = append(rows, serviceRow(&s.Services[i]))
	}
	if s.Omitted > 0 {
		rows = append(rows, []string{fmt.Sprintf("(%d more; raise --limit)", s.Omitted)})
	}
	return printTable(rows)
}

func clusterRows(c *admin.Cluster) (rows [][]string) {
	for _, stream := range c.Streams {
		state := fmt.Sprintf("%d of %d replicas", stream.Current, stream.Replicas)
		if !stream.Available {
			state = "no quorum"
		} else if stream.Leader != "" {
			state += ", led by " + stream.Leader
		}
		rows = append(rows, []string{"Stream:", stream.Name + ": " + state})
	}
	for _, node := range c.Nodes {
		if node == c.Node {
			node += " (this one)"
		}
		rows = append(rows, []string{"Node:", node})
	}
	return rows
}

func serviceRow(s *admin.Service) []string {
	workers, oldest := "-", "-"
	if s.Workers != nil {
		workers = strconv.Itoa(*s.Workers)
	} else if s.Present {
		workers = "some"
	}
	if s.OldestAge > 0 {
		oldest = age(time.Duration(s.OldestAge * float64(time.Second)))
	}
	row := []string{s.Name, workers}
	for _, n := range []int64{s.Pending, s.Scheduled, s.Running, s.Done, s.Failed} {
		row = append(row, strconv.FormatInt(n, 10))
	}
	return append(row, oldest, serviceNote(s))
}

// serviceNote lists everything that delays a service's jobs, the most serious first.
func serviceNote(s *admin.Service) string {
	var notes []string
	add := func(applies bool, note string) {
		if applies {
			notes = append(notes, note)
		}
	}
	add(s.Trouble == admin.Paused || s.Trouble == admin.NoWorkers, string(s.Trouble))
	add(s.Blocked > 0, fmt.Sprintf("no room in the store for %d outcome(s): collect and close jobs, or raise --max-size", s.Blocked))
	add(s.Overdue > 0, fmt.Sprintf("%d overdue", s.Overdue))
	add(s.Slowed > 0, fmt.Sprintf("%d failing worker(s) slowed", s.Slowed))
	add(s.LastError != "" && s.Trouble != admin.Paused && s.Trouble != admin.NoWorkers, "retrying: "+truncate(s.LastError))
	add(s.Waiting > 0, fmt.Sprintf("%d waiting for other jobs", s.Waiting))
	add(s.Keys > 0, fmt.Sprintf("%d remembered key(s)", s.Keys))
	return strings.Join(notes, "; ")
}
