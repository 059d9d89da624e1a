package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

// A shape says which of the earlier jobs of a graph the next depends on.
type shape struct {
	name  string
	after func(earlier []tsp.ID, isLast bool) []tsp.ID
	sizes [2]int
}

var shapes = []shape{
	{"Chain", func(earlier []tsp.ID, _ bool) []tsp.ID { return earlier[len(earlier)-1:] }, [2]int{1000, 10_000}},
	{"Fan-out", func(earlier []tsp.ID, _ bool) []tsp.ID { return earlier[:1] }, [2]int{10_000, 100_000}},
	{"Fan-in", func(earlier []tsp.ID, isLast bool) []tsp.ID {
		if isLast {
			return earlier
		}
		return nil
	}, [2]int{1000, 10_000}},
}

// graph returns one job more than n.
func (sh shape) graph(n int) []tsp.Job {
	jobs, ids := make([]tsp.Job, n+1), make([]tsp.ID, n+1)
	for i := range jobs {
		ids[i] = tsp.NewID()
		jobs[i] = tsp.Job{Service: "graph", Request: [][]byte{make([]byte, 256)}, Options: tsp.Options{ID: ids[i], Inputs: true}}
		if i > 0 {
			jobs[i].Options.After = tsp.After(sh.after(ids[:i], i == n)...)
		}
	}
	return jobs
}

// workflows measures large graphs, and what they do to another client.
func workflows(ctx context.Context) error {
	rows := [][]string{{"Graph", "Submit", "Run", "Another client's whole job: p99", "Slowest"}}
	for _, inCluster := range []bool{false, true} {
		for _, sh := range shapes {
			for _, n := range sh.sizes {
				name := fmt.Sprintf("%s of %s", sh.name, humanize.Comma(int64(n)))
				if inCluster {
					name += ", in a cluster"
				}
				if !onlyRows.matches(name) {
					continue
				}
				cells, err := runGraph(ctx, sh.graph(n), inCluster)
				if err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
				log.Println(name, cells)
				rows = append(rows, append([]string{name}, cells...))
			}
		}
	}
	if partialRun() {
		return nil
	}
	return writeSection("workflows", table(rows...))
}

func seconds(d time.Duration) string { return rounded(d.Seconds()) + " s" }

func runGraph(ctx context.Context, jobs []tsp.Job, inCluster bool) ([]string, error) {
	s, err := newSite()
	if err != nil {
		return nil, err
	}
	defer s.close()
	var flags []string
	if inCluster {
		servers, err := s.startCluster()
		if err != nil {
			return nil, err
		}
		flags = []string{"--store", servers.URL()}
	}
	if err := s.serve(flags...); err != nil {
		return nil, err
	}
	t, err := s.titanic("graph", 0)
	if err != nil {
		return nil, err
	}
	var submit, run time.Duration
	other, err := s.beside(ctx, func() error {
		began := time.Now()
		if err := submitAll(ctx, t.Client, jobs); err != nil {
			return err
		}
		submit = time.Since(began)
		firstFrame := func(_ context.Context, request [][]byte) ([][]byte, error) { return request[:1], nil }
		if err := s.work(ctx, mdp.WorkerConfig{Brokers: []string{s.address()}, Service: "graph", Concurrency: workers, Handler: firstFrame}); err != nil {
			return err
		}
		_, err := t.Client.Wait(ctx, jobs[len(jobs)-1].Options.ID)
		run = time.Since(began) - submit
		return err
	})
	return []string{seconds(submit), seconds(run), milliseconds(other.P99), milliseconds(other.Max)}, err
}

func submitAll(ctx context.Context, client *tsp.Client, jobs []tsp.Job) error {
	for _, result := range client.SubmitBatch(ctx, jobs) {
		if result.Err != nil {
			return result.Err
		}
	}
	return nil
}

// beside has one client do whole jobs of another service, one after another, for as long as a trial runs.
func (s *site) beside(ctx context.Context, trial func() error) (load.Result, error) {
	t, err := s.titanic("echo", 256)
	if err = errors.Join(err, s.echo(ctx, 1)); err == nil {
		err = t.Cycle()(ctx)
	}
	if err != nil {
		return load.Result{}, err
	}
	running, done := context.WithCancel(ctx)
	var main errgroup.Group
	main.Go(func() error {
		defer done()
		return trial()
	})
	result, err := load.Run(running, load.Plan{}, []load.Step{t.Cycle()})
	return result, errors.Join(err, main.Wait())
}
