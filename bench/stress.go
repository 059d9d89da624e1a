package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/titanicmq/titanic/internal/load"
)

// A trial puts one server under one kind of strain, and returns rows for the table.
type trial func(ctx context.Context, s *site) ([][]string, error)

func stress(ctx context.Context) error {
	rows := [][]string{{"Trial", "Result"}}
	for _, try := range []trial{crowdedRing, manyPeers, comingAndGoing, flood(256, 8, 1_000_000), flood(1<<20, 8, 1000)} {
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
	return writeSection("stress", table(rows...))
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
	clients[1].Take()

	var rows [][]string
	for _, way := range []struct {
		name           string
		clients, batch int
	}{{"64 clients", 64, 1}, {"batches of 1,000", 4, 1000}} {
		var jobs, seconds, written [2]float64
		for range 10 * *rounds { // each round is a twentieth of the ring
			for i, s := range sites {
				before, err1 := s.usage()
				result, err2 := submit(ctx, clients[i], way.clients, load.Plan{Jobs: 10_000, Batch: way.batch})
				err3 := clients[i].CloseAll(ctx)
				after, err4 := s.usage()
				if err := errors.Join(err1, err2, err3, err4); err != nil {
					return nil, err
				}
				jobs[i], seconds[i] = jobs[i]+float64(result.Jobs), seconds[i]+result.Elapsed.Seconds()
				written[i] += float64(after.written - before.written)
			}
		}
		rows = append(rows, []string{
			"Submits a second, " + way.name + ": empty ring, and ring 70% long-lived",
			fmt.Sprintf("%s and %s", rounded(jobs[0]/seconds[0]), rounded(jobs[1]/seconds[1])),
		}, []string{
			"Bytes written to log and index for each byte of body, likewise",
			fmt.Sprintf("%.1f and %.1f", written[0]/jobs[0]/256, written[1]/jobs[1]/256),
		})
	}
	return rows, nil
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
