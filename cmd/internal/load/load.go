// Package load drives a server as hard as a number of clients can, and measures it.
package load

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
	"golang.org/x/sync/errgroup"
)

// A Step is one client's next piece of work. It returns when that is acknowledged.
type Step func(ctx context.Context) error

// A Plan says how long to go on: until the first limit that is set.
type Plan struct {
	For  time.Duration
	Jobs int
	// Batch is how many jobs one Step does. Zero means one.
	Batch int
}

// A Result is what a run measured. The latencies are those of a Step.
type Result struct {
	Jobs                     int
	Elapsed                  time.Duration
	P50, P90, P99, P999, Max time.Duration
}

// Rate is the jobs done each second.
func (r Result) Rate() float64 { return float64(r.Jobs) / r.Elapsed.Seconds() }

// Run repeats each client's Step, and fails with the first that does. When ctx
// ends it lets the Steps in progress finish, and reports what was done.
func Run(ctx context.Context, plan Plan, clients []Step) (Result, error) {
	batch := int64(max(1, plan.Batch))
	var mu sync.Mutex
	latencies := hdrhistogram.New(1, time.Hour.Microseconds(), 3)
	var claimed atomic.Int64
	running, stepping := errgroup.WithContext(context.WithoutCancel(ctx))
	start := time.Now()
	more := func(now time.Time) bool {
		return ctx.Err() == nil && stepping.Err() == nil && (plan.For == 0 || now.Sub(start) < plan.For) &&
			(plan.Jobs == 0 || claimed.Add(batch)-batch < int64(plan.Jobs))
	}
	for _, step := range clients {
		running.Go(func() error {
			for now := time.Now(); more(now); {
				began := now
				if err := step(stepping); err != nil {
					return err
				}
				now = time.Now()
				mu.Lock()
				_ = latencies.RecordValue(min(now.Sub(began), time.Hour).Microseconds()) // it is in range
				mu.Unlock()
			}
			return nil
		})
	}
	err := running.Wait()
	at := func(percent float64) time.Duration {
		return time.Duration(latencies.ValueAtQuantile(percent)) * time.Microsecond
	}
	return Result{
		Jobs: int(latencies.TotalCount() * batch), Elapsed: time.Since(start),
		P50: at(50), P90: at(90), P99: at(99), P999: at(99.9), Max: at(100),
	}, err
}
