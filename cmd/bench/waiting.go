package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/tsp"
)

// waiting measures jobs that wait in large numbers: for a dependency, or in groups.
func waiting(ctx context.Context) error {
	rows := [][]string{{"Trial", "Result"}}
	for _, trial := range []func(context.Context, *site, *tsp.Client) ([]string, error){idleDependents, crowdedGroup, manyGroups} {
		row, err := runWaitingTrial(ctx, trial)
		if err != nil {
			return err
		}
		rows = append(rows, row)
	}
	return writeSection("waiting", table(rows...))
}

func runWaitingTrial(ctx context.Context, trial func(context.Context, *site, *tsp.Client) ([]string, error)) ([]string, error) {
	s, err := newSite()
	if err != nil {
		return nil, err
	}
	defer s.close()
	if err := s.serve(); err != nil {
		return nil, err
	}
	t, err := s.titanic("echo", 0)
	if err != nil {
		return nil, err
	}
	return trial(ctx, s, t.Client)
}

func idleDependents(ctx context.Context, s *site, client *tsp.Client) ([]string, error) {
	const settle, idle = 5 * time.Second, 10 * time.Second
	err := submitAll(ctx, client, shapes[1].graph(100_000))
	backoff.Sleep(ctx, settle)
	before, err1 := s.usage()
	backoff.Sleep(ctx, idle)
	after, err2 := s.usage()
	return []string{"100,000 jobs wait for one that has no worker", fmt.Sprintf("%.2f%% of a core", 100*(after.cpu-before.cpu).Seconds()/idle.Seconds())},
		cmp.Or(err, err1, err2)
}

// inGroups returns jobs for the service echo.
func inGroups(n int, groupOf func(i int) string) []tsp.Job {
	jobs, request := make([]tsp.Job, n), [][]byte{make([]byte, 256)}
	for i := range jobs {
		jobs[i] = tsp.Job{Service: "echo", Request: request, Options: tsp.Options{ID: tsp.NewID(), Group: groupOf(i)}}
	}
	return jobs
}

func crowdedGroup(ctx context.Context, s *site, client *tsp.Client) ([]string, error) {
	if err := cmp.Or(submitAll(ctx, client, inGroups(100_000, func(int) string { return "large" })), s.echo(ctx, 1)); err != nil {
		return nil, err
	}
	oneJob := func(ctx context.Context) error {
		id, err := client.SubmitJob(ctx, inGroups(1, func(int) string { return "small" })[0])
		if err == nil {
			_, err = client.Wait(ctx, id)
		}
		return err
	}
	r, err := load.Run(ctx, load.Plan{Jobs: 1000}, []load.Step{oneJob})
	return []string{
		"One slot serves a group of 100,000 jobs. Another group's job, from its submit to its reply",
		fmt.Sprintf("median %s, slowest %s", milliseconds(r.P50), milliseconds(r.Max)),
	}, err
}

func manyGroups(ctx context.Context, s *site, client *tsp.Client) ([]string, error) {
	const groups = 1_000_000
	jobs, peak, began := inGroups(2*groups, func(i int) string { return strconv.Itoa(i % groups) }), s.watchMemory(), time.Now()
	err := submitAll(ctx, client, jobs)
	submit := time.Since(began)
	if err = cmp.Or(err, s.echo(ctx, 256)); err == nil {
		// Groups that the server had no memory for get their turn in the order of their names.
		for i := len(jobs) - 1; i >= groups && err == nil; i -= groups / 100 {
			_, err = client.Wait(ctx, jobs[i].Options.ID)
		}
	}
	return []string{
		"1,000,000 groups of 2 jobs, and then 256 slots",
		fmt.Sprintf("submitted in %s, run in %s; %s at most", seconds(submit), seconds(time.Since(began)-submit), mebibytes(peak())),
	}, err
}
