package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/tsp"
)

// A backlog is a server that holds many pending jobs, and what was measured on it.
type backlog struct {
	*site
	jobs *load.Titanic
	ids  []tsp.ID

	single, batched   []float64
	lookups, restarts []time.Duration
	memory            int64
}

// scale measures three backlogs in turns.
func scale(ctx context.Context) error {
	var backlogs []*backlog
	for _, size := range []int{*most / 100, *most / 10, *most} {
		s, err := newSite()
		if err != nil {
			return err
		}
		defer s.close()
		b := &backlog{site: s}
		if err := b.fill(ctx, size); err != nil {
			return err
		}
		backlogs = append(backlogs, b)
	}
	for _, probe := range []func(*backlog, context.Context) error{(*backlog).measure, (*backlog).restart} {
		for range *rounds {
			for _, b := range backlogs {
				if err := cmp.Or(probe(b, ctx), ctx.Err()); err != nil {
					return err
				}
			}
		}
	}
	rows := [][]string{
		{"Pending jobs"}, {"Submits a second, 64 clients"}, {"Submits a second, batches of 1,000"},
		{"Lookup of a random job, median"}, {"Peak memory"}, {"From `kill -9` under load to the next submit"},
	}
	for _, b := range backlogs {
		for i, cell := range []string{
			humanize.Comma(int64(len(b.ids))), rounded(median(b.single)), rounded(median(b.batched)),
			milliseconds(median(b.lookups)), mebibytes(b.memory), milliseconds(median(b.restarts)),
		} {
			rows[i] = append(rows[i], cell)
		}
	}
	listing, err := backlogs[len(backlogs)-1].whileListing(ctx)
	if err != nil {
		return err
	}
	return writeSection("scale", table(rows...)+"\n"+listing)
}

func (b *backlog) fill(ctx context.Context, size int) (err error) {
	if err := b.serve(); err != nil {
		return err
	}
	if b.jobs, err = b.titanic("parked", 256); err != nil {
		return err
	}
	peak := b.watchMemory()
	result, err := submit(ctx, b.jobs, 4, load.Plan{Jobs: size, Batch: 1000})
	log.Printf("%d jobs stored at %.0f/s", result.Jobs, result.Rate())
	b.ids, b.memory = b.jobs.Take(), peak()
	return cmp.Or(err, ctx.Err())
}

func submit(ctx context.Context, t *load.Titanic, clients int, plan load.Plan) (load.Result, error) {
	return load.Run(ctx, plan, load.Clients(clients, func() load.Step { return t.Submit(max(1, plan.Batch)) }))
}

// measure closes the jobs that it adds, so that the backlog keeps its size.
func (b *backlog) measure(ctx context.Context) error {
	peak := b.watchMemory()
	single, err1 := submit(ctx, b.jobs, 64, load.Plan{Jobs: 50_000})
	err2 := b.jobs.CloseAll(ctx)
	batched, err3 := submit(ctx, b.jobs, 4, load.Plan{Jobs: 200_000, Batch: 1000})
	err4 := b.jobs.CloseAll(ctx)
	lookups, err5 := load.Run(ctx, load.Plan{Jobs: 5000}, []load.Step{b.lookUp})
	b.single, b.batched, b.lookups = append(b.single, single.Rate()), append(b.batched, batched.Rate()), append(b.lookups, lookups.P50)
	b.memory = max(b.memory, peak())
	log.Printf("%d jobs: %.0f/s, %.0f/s in batches, lookup %s", len(b.ids), single.Rate(), batched.Rate(), lookups.P50)
	return errors.Join(err1, err2, err3, err4, err5)
}

func (b *backlog) lookUp(ctx context.Context) error {
	id := b.ids[rand.IntN(len(b.ids))]
	if _, err := b.jobs.Client.Reply(ctx, id); !errors.Is(err, tsp.ErrPending) {
		return fmt.Errorf("job %s is not pending: %w", id, err)
	}
	return nil
}

// whileListing measures submits beside an operator who lists every job, and then takes a backup.
func (b *backlog) whileListing(ctx context.Context) (string, error) {
	rows := [][]string{{"On the largest backlog", "Takes", "Submits a second meanwhile, 64 clients", "p99", "Slowest"}}
	for _, command := range []string{"jobs list --limit 0 --json --service parked", "backup -"} {
		running, done := context.WithCancel(ctx)
		var operator errgroup.Group
		operator.Go(func() error {
			defer done()
			return exec.CommandContext(ctx, filepath.Join(*bin, "titanic"), append(strings.Fields(command), "--dir", b.dir)...).Run()
		})
		others, err := b.titanic("other", 256)
		if err != nil {
			done()
			return "", err
		}
		r, err := submit(running, others, 64, load.Plan{})
		if err := errors.Join(err, operator.Wait(), others.CloseAll(ctx)); err != nil {
			return "", err
		}
		name, _, _ := strings.Cut(command, " -")
		rows = append(rows, []string{"`titanic " + name + "`", rounded(r.Elapsed.Seconds()) + " s", rounded(r.Rate()), milliseconds(r.P99), milliseconds(r.Max)})
	}
	return table(rows...), nil
}

// restart kills the server straight after a burst of submits, when the index is
// furthest behind the log.
func (b *backlog) restart(ctx context.Context) error {
	if _, err := submit(ctx, b.jobs, 4, load.Plan{Jobs: 200_000, Batch: 1000}); err != nil {
		return err
	}
	killed := time.Now()
	b.kill()
	if err := b.serve(); err != nil {
		return err
	}
	fresh, err := b.titanic("parked", 256) // an old client would first pause before it reconnects
	if err == nil {
		err = fresh.Submit(1)(ctx)
	}
	b.restarts = append(b.restarts, time.Since(killed))
	if err != nil {
		return err
	}
	return errors.Join(b.lookUp(ctx), fresh.CloseAll(ctx), b.jobs.CloseAll(ctx))
}
