package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

const (
	// stopsEach is how many jobs are stopped in each way.
	stopsEach = 30
	// ownTimeout is that of the jobs that are left to run into it.
	ownTimeout = 100 * time.Millisecond
)

// A stoppingSetUp starts servers. It returns the client through which jobs are submitted and stopped.
type stoppingSetUp struct {
	name  string
	start func(context.Context, *site) (*tsp.Client, error)
}

// stopping measures how soon a handler's context ends.
func stopping(ctx context.Context) error {
	rows := [][]string{{"Median (worst)", "Cancel", "Close", "Own timeout"}}
	for _, setUp := range []stoppingSetUp{
		{"Embedded broker", oneServer(workload{})},
		{"Beside `titanic broker`", oneServer(workload{outsideBroker: true})},
		{"From another node of a cluster", twoNodes},
		{"Embedded, while the same worker and client move replies of 16 MB", withLargeReplies},
	} {
		s, err := newSite()
		if err != nil {
			return err
		}
		cells, err := s.timeStops(ctx, setUp)
		if s.close(); err != nil {
			return fmt.Errorf("%s: %w", setUp.name, err)
		}
		rows = append(rows, append([]string{setUp.name}, cells...))
	}
	return writeSection("stopping", table(rows...))
}

func oneServer(w workload) func(context.Context, *site) (*tsp.Client, error) {
	return func(_ context.Context, s *site) (*tsp.Client, error) {
		t, err := s.titanic("echo", 1)
		if err = errors.Join(err, s.startTitanic(w)); err != nil {
			return nil, err
		}
		return t.Client, nil
	}
}

func twoNodes(_ context.Context, s *site) (*tsp.Client, error) {
	other, err := newSite()
	if err != nil {
		return nil, err
	}
	s.onClose(other.close)
	servers, err := s.startCluster()
	if err != nil {
		return nil, err
	}
	t, err := other.titanic("echo", 1)
	if err = errors.Join(err, s.serve("--store", servers.URL()), other.serve("--store", servers.URL())); err != nil {
		return nil, err
	}
	return t.Client, nil
}

// withLargeReplies keeps two jobs with large replies under way, until the site is closed.
func withLargeReplies(ctx context.Context, s *site) (*tsp.Client, error) {
	client, err := oneServer(workload{})(ctx, s)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	s.onClose(stop)
	for range 2 {
		go work(ctx, func() error {
			_, err := client.Call(ctx, "echo", []byte("large"))
			return err
		})
	}
	return client, nil
}

func (s *site) timeStops(ctx context.Context, setUp stoppingSetUp) (cells []string, err error) {
	client, err := setUp.start(ctx, s)
	if err != nil {
		return nil, err
	}
	large, started, stopped := [][]byte{make([]byte, 16_000_000)}, make(chan time.Time, 1), make(chan time.Time, 1)
	err = s.work(ctx, mdp.WorkerConfig{Brokers: []string{s.address()}, Concurrency: 4, Handler: func(ctx context.Context, request [][]byte) ([][]byte, error) {
		if string(request[0]) == "large" {
			return large, nil
		}
		started <- time.Now()
		<-ctx.Done()
		stopped <- time.Now()
		return nil, ctx.Err()
	}})
	for _, stop := range []func(context.Context, tsp.ID) error{client.Cancel, client.Close, nil} {
		times := make([]time.Duration, stopsEach)
		for i := 0; i < len(times) && err == nil; i++ {
			times[i], err = timeStop(ctx, client, stop, started, stopped)
		}
		cells = append(cells, fmt.Sprintf("%s (%s)", milliseconds(median(times)), milliseconds(slices.Max(times))))
	}
	return cells, err
}

// timeStop counts from the call of stop, or without one from when the handler has had its timeout.
func timeStop(ctx context.Context, client *tsp.Client, stop func(context.Context, tsp.ID) error, started, stopped <-chan time.Time) (time.Duration, error) {
	job := tsp.Job{Service: "echo", Request: frame.Text("hang"), Options: tsp.Options{MaxAttempts: 1}}
	if stop == nil {
		job.Options.Timeout = ownTimeout
	}
	id, err := client.SubmitJob(ctx, job)
	if err != nil {
		return 0, err
	}
	from := (<-started).Add(ownTimeout)
	if stop != nil {
		from = time.Now()
		if err := stop(ctx, id); err != nil {
			return 0, err
		}
	}
	return max(0, (<-stopped).Sub(from)), nil
}
