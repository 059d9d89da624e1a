package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

// trouble measures what large replies, a full store and very many services cost.
func trouble(ctx context.Context) error {
	return runTrials(ctx, "trouble",
		largePolls(false), largePolls(true), fullStore(6_000_000), fullStore(1_000_000), waitingServices(10_000), waitingServices(100_000))
}

// answerWith runs four workers whose replies have a size.
func (s *site) answerWith(ctx context.Context, size int) error {
	reply := [][]byte{make([]byte, size)}
	return s.work(ctx, mdp.WorkerConfig{
		Brokers: []string{s.address()}, Concurrency: 4, Handler: func(context.Context, [][]byte) ([][]byte, error) { return reply, nil },
	})
}

// peakMemory runs a load, and returns the most memory that each process had meanwhile.
func (s *site) peakMemory(run func() error) (string, error) {
	var peaks []func() int64
	for _, p := range s.processes {
		peaks = append(peaks, watchMemoryOf(p.Process.Pid))
	}
	err := run()
	var figures []string
	for _, peak := range peaks {
		figures = append(figures, fmt.Sprint(peak()>>20))
	}
	return strings.Join(figures, " and ") + " MiB", err
}

// largePolls fetches one reply of 16 MB a hundred times, in every way that there is.
func largePolls(outsideBroker bool) trial {
	return func(ctx context.Context, s *site) ([][]string, error) {
		t, err := s.titanic("echo", 1)
		if err = errors.Join(err, s.startTitanic(workload{outsideBroker: outsideBroker}), s.answerWith(ctx, 16_000_000)); err != nil {
			return nil, err
		}
		id, err := t.Client.Submit(ctx, "echo", nil)
		if err == nil {
			_, err = t.Client.Wait(ctx, id)
		}
		if err != nil {
			return nil, err
		}
		poll := []string{proto.Reply, id.String()}
		calls := [][]string{poll, {proto.Wait, id.String(), "1000"}, {proto.Batch, string(proto.Pack(nil, frame.Text(poll...)))}}
		where := map[bool]string{true: ", beside `titanic broker` (the broker, and the server)"}[outsideBroker]
		var rows [][]string
		for _, clients := range []int{1, 100} {
			peak, err := s.peakMemory(func() (err error) {
				for _, call := range calls {
					err = cmp.Or(err, s.fetch(ctx, clients, 100/clients, call))
				}
				return err
			})
			if err != nil {
				return nil, err
			}
			rows = append(rows, []string{fmt.Sprintf("100 calls at once for a 16 MB reply, by `reply`, `wait` and `batch`, from %s%s", english.Plural(clients, "client", ""), where), peak})
		}
		peak, err := s.peakMemory(func() error { return waitTogether(ctx, t.Client, id, 100) })
		return append(rows, []string{"100 calls of `Wait` at once for that reply, on one multiplexed connection" + where, peak}), err
	}
}

func waitTogether(ctx context.Context, client *tsp.Client, id tsp.ID, calls int) error {
	var waiters errgroup.Group
	for range calls {
		waiters.Go(func() error {
			_, err := client.Wait(ctx, id)
			return err
		})
	}
	return waiters.Wait()
}

func (s *site) fetch(ctx context.Context, clients, each int, call []string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute) // a client that is cut off hears nothing
	defer cancel()
	var readers errgroup.Group
	for range clients {
		d := s.dealer(ctx)
		readers.Go(func() error {
			return d.pipeline(each, func() { d.send(append([]string{"", "MDPC01"}, call...)...) }, func() { d.answer() })(ctx)
		})
	}
	return readers.Wait()
}

// fullStore has a client collect and close in order.
func fullStore(replySize int) trial {
	return func(ctx context.Context, s *site) ([][]string, error) {
		t, err := s.titanic("echo", 1)
		if err = errors.Join(err, s.serve("--max-size", "64MiB")); err != nil {
			return nil, err
		}
		var ids []tsp.ID
		for range 1000 {
			if id, err := t.Client.Submit(ctx, "echo", make([]byte, 100_000)); err == nil {
				ids = append(ids, id)
			}
		}
		began, largest := time.Now(), int64(0)
		err = s.answerWith(ctx, replySize)
		for i := 0; i < len(ids) && err == nil; i++ {
			_, waitErr := t.Client.Wait(ctx, ids[i])
			log, statErr := os.Stat(filepath.Join(s.dir, "ring.log"))
			if err = errors.Join(waitErr, statErr, t.Client.Close(ctx, ids[i])); err == nil {
				largest = max(largest, log.Size())
			}
		}
		return [][]string{{
			fmt.Sprintf("`--max-size 64MiB`, full of 100 KB requests whose replies are %d MB, collected in order", replySize/1_000_000),
			fmt.Sprintf("%d jobs in %.0f s; the log reaches %d MiB", len(ids), time.Since(began).Seconds(), largest>>20),
		}}, err
	}
}

// waitingServices gives each service a job and no worker, beside a broker.
func waitingServices(count int) trial {
	return func(ctx context.Context, s *site) ([][]string, error) {
		t, err := s.titanic("echo", 1)
		if err = errors.Join(err, s.startTitanic(workload{outsideBroker: true})); err != nil {
			return nil, err
		}
		jobs := make([]tsp.Job, count)
		for i := range jobs {
			jobs[i] = tsp.Job{Service: fmt.Sprint("service-", i), Request: frame.Text("x")}
		}
		submitted := t.Client.SubmitBatch(ctx, jobs)
		s.processes[0], s.processes[1] = s.processes[1], s.processes[0] // the figures are the server's
		idle, err := s.idleShare()
		used, usageErr := s.usage()
		if err = errors.Join(err, usageErr); err != nil {
			return nil, err
		}
		recent, err := t.Client.Submit(ctx, "recent", nil)
		if err != nil {
			return nil, err
		}
		time.Sleep(3 * time.Second)
		first, err := s.firstReply(ctx, t.Client, map[string]tsp.ID{"recent": recent})
		others := map[string]tsp.ID{}
		for i := 0; i < count; i += count / 20 {
			others[jobs[i].Service] = submitted[i].ID
		}
		slowest, slowestErr := s.firstReply(ctx, t.Client, others)
		return [][]string{
			{fmt.Sprintf("%s services wait for a worker, beside `titanic broker`", rounded(float64(count))), fmt.Sprintf("%d MiB, %s", used.anonymous>>20, idle)},
			{"With so many waiting, a new worker's first reply: for a recently active service, and the slowest of 20 others", milliseconds(first) + " and " + milliseconds(slowest)},
		}, errors.Join(err, slowestErr)
	}
}

// firstReply starts a worker for each service, and returns the time until all the jobs are done.
func (s *site) firstReply(ctx context.Context, client *tsp.Client, jobs map[string]tsp.ID) (took time.Duration, err error) {
	began := time.Now()
	for service := range jobs {
		err = errors.Join(err, s.work(ctx, mdp.WorkerConfig{Brokers: []string{s.address()}, Service: service}))
	}
	for _, id := range jobs {
		if err == nil {
			_, err = client.Wait(ctx, id)
		}
	}
	return time.Since(began), err
}
