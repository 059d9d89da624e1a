package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/tsp"
)

// A trial puts one server under one kind of strain, and returns rows for the table.
type trial func(ctx context.Context, s *site) ([][]string, error)

func stress(ctx context.Context) error {
	return runTrials(ctx, "stress", crowdedRing, manyPeers, comingAndGoing, flood(256, 8, 1_000_000), flood(1<<20, 8, 1000))
}

func runTrials(ctx context.Context, section string, trials ...trial) error {
	rows := [][]string{{"Trial", "Result"}}
	for _, try := range trials {
		s, err := newSite()
		if err != nil {
			return err
		}
		found, err := try(ctx, s)
		s.close()
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		log.Println(found)
		rows = append(rows, found...)
	}
	return writeSection(section, table(rows...))
}

// crowdedRing compares an empty ring with one of which long-lived jobs take 70%.
func crowdedRing(ctx context.Context, crowded *site) ([][]string, error) {
	const size, recordSize = 64 << 20, 350
	empty, err := newSite()
	if err != nil {
		return nil, err
	}
	defer empty.close()
	sites, clients := [2]*site{empty, crowded}, [2]*load.Titanic{}
	for i, s := range sites {
		if err := s.serve("--size", fmt.Sprint(size), "--max-size", fmt.Sprint(size)); err != nil {
			return nil, err
		}
		if clients[i], err = s.titanic("parked", 256); err != nil {
			return nil, err
		}
	}
	if _, err := submit(ctx, clients[1], 4, load.Plan{Jobs: size * 7 / 10 / recordSize, Batch: 100}); err != nil {
		return nil, err
	}
	longLived := clients[1].Take()

	var rows [][]string
	for _, way := range []struct {
		name           string
		clients, batch int
	}{{"64 clients", 64, 1}, {"batches of 1,000", 4, 1000}} {
		var jobs, seconds, written [2]float64
		for range *rounds {
			for i, s := range sites {
				took, bytes, err := s.churn(ctx, clients[i], way.clients, way.batch)
				if err != nil {
					return nil, err
				}
				jobs[i], seconds[i], written[i] = jobs[i]+churned, seconds[i]+took.Seconds(), written[i]+float64(bytes)
			}
		}
		rows = append(rows, []string{
			"Jobs submitted and closed a second, " + way.name + ": empty ring, and ring 70% long-lived",
			fmt.Sprintf("%s and %s", rounded(jobs[0]/seconds[0]), rounded(jobs[1]/seconds[1])),
		}, []string{
			"Bytes written to log and index for each byte of body, in those two trials",
			fmt.Sprintf("%.1f and %.1f", written[0]/jobs[0]/256, written[1]/jobs[1]/256),
		})
	}
	for _, r := range clients[1].Client.ReplyBatch(ctx, longLived) {
		if !errors.Is(r.Err, tsp.ErrPending) {
			return nil, fmt.Errorf("long-lived job %s is not pending: %w", r.ID, r.Err)
		}
	}
	return rows, nil
}

// churned is how many jobs make about one lap of the crowded ring.
const churned = 160_000

// churn submits and closes jobs. It also counts the copying that the server then still has to do.
func (s *site) churn(ctx context.Context, t *load.Titanic, clients, batch int) (took time.Duration, written int64, err error) {
	const open, quiet = 10_000, 20 * time.Millisecond
	before, err := s.usage()
	began := time.Now()
	for n := 0; n < churned && err == nil; n += open {
		_, err = submit(ctx, t, clients, load.Plan{Jobs: open, Batch: batch})
		err = errors.Join(err, t.CloseAll(ctx))
	}
	for last := int64(-1); written > last && err == nil; {
		took, last = time.Since(began), written
		time.Sleep(quiet)
		var now usage
		now, err = s.usage()
		written = now.written - before.written
	}
	return took, written, err
}

// idleShare is the percentage of a core that the server uses while nothing is asked of it.
func (s *site) idleShare() (string, error) {
	const settle, watch = 3 * time.Second, 10 * time.Second
	time.Sleep(settle)
	before, err1 := s.usage()
	time.Sleep(watch)
	after, err2 := s.usage()
	return fmt.Sprintf("%.2f%% of a core", 100*float64(after.cpu-before.cpu)/float64(watch)), errors.Join(err1, err2)
}
