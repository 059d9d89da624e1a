package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

// A workload is what each client of a benchmark does, over and over.
type workload string

const (
	wholeJobs workload = "cycle"
	submits   workload = "submit"
)

// jobTimeout is how long a benchmark waits for one job.
const jobTimeout = time.Minute

func benchCommand() *cli.Command {
	size := cmdline.Size(256)
	return &cli.Command{
		Name:      "bench",
		Usage:     "load a running Titanic, and print its rate and latencies",
		ArgsUsage: "[cycle|submit]",
		Description: `cycle, the default, takes each job through submit, work, collect and close.
submit only stores jobs, and closes them when the time is up.

The jobs go to a service of their own, with a random name.

Examples:
  ticlient bench
  ticlient bench submit --clients 4 --batch 1000 --for 10s`,
		Flags: []cli.Flag{
			cmdline.Count("clients", 64, 1, "", "keep `N` calls in flight"),
			cmdline.Count("workers", 16, 1, "", "run `N` echo workers, for cycle"),
			cmdline.Count("batch", 1, 1, "", "send `N` jobs with each call, for submit"),
			cmdline.Value("body", &size, "256", "the `SIZE` of each request"),
			cmdline.Duration("for", 0, "5s, unless --jobs is given", "stop after `DURATION`"),
			cmdline.Count("jobs", 0, 1, "no limit", "stop after `N` jobs"),
			cmdline.Bool("keep", "leave submitted jobs in the store"),
		},
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			return bench(c, &load.Titanic{Client: client, Service: "bench." + strings.ToLower(rand.Text()[:8]), Size: int(size)})
		}),
	}
}

func bench(c *cli.Context, t *load.Titanic) error {
	kind := cmp.Or(workload(c.Args().First()), wholeJobs)
	plan := load.Plan{For: c.Duration("for"), Jobs: c.Int("jobs"), Batch: c.Int("batch")}
	switch {
	case c.NArg() > 1 || kind != wholeJobs && kind != submits:
		return cmdline.Usage("bench runs cycle or submit, not %q", strings.Join(c.Args().Slice(), " "))
	case kind == wholeJobs && (plan.Batch > 1 || c.Bool("keep")):
		return cmdline.Usage("--batch and --keep go with: bench submit")
	case plan.Jobs%plan.Batch != 0:
		return cmdline.Usage("--jobs must be a multiple of --batch")
	case t.Size > frame.MaxSize:
		return cmdline.Usage("--body can be at most 256MiB")
	case plan.For == 0 && plan.Jobs == 0:
		plan.For = 5 * time.Second
	}
	ctx, stop := cmdline.UntilSignal(c.Context)
	defer stop()
	run := benchSubmits
	if kind == wholeJobs {
		run = benchCycles
	}
	result, err := run(ctx, c, t, plan)
	if err != nil {
		return err
	}
	out := newOutput(c)
	printBench(out, kind, t.Service, result)
	return out.finish(nil)
}

func benchSubmits(ctx context.Context, c *cli.Context, t *load.Titanic, plan load.Plan) (load.Result, error) {
	result, err := load.Run(ctx, plan, load.Clients(c.Int("clients"), func() load.Step { return t.Submit(plan.Batch) }))
	if !c.Bool("keep") {
		err = errors.Join(err, t.CloseAll(c.Context))
	}
	return result, err
}

func benchCycles(ctx context.Context, c *cli.Context, t *load.Titanic, plan load.Plan) (load.Result, error) {
	cfg, err := workerConfig(c, t.Service)
	if err != nil {
		return load.Result{}, err
	}
	cfg.Handler, cfg.Concurrency = load.Echo, c.Int("workers")
	worker, err := mdp.NewWorker(cfg)
	if err != nil {
		return load.Result{}, err
	}
	working, stopWorkers := context.WithCancel(c.Context)
	var workers errgroup.Group
	workers.Go(func() error { return worker.Run(working) })

	// The first job waits for the workers to connect, and is not counted.
	var result load.Result
	first, cancel := context.WithTimeout(ctx, jobTimeout)
	defer cancel()
	if err = t.Cycle()(first); err == nil {
		result, err = load.Run(ctx, plan, load.Clients(c.Int("clients"), func() load.Step { return withJobTimeout(t.Cycle()) }))
	}
	stopWorkers()
	return result, errors.Join(err, workers.Wait())
}

func withJobTimeout(step load.Step) load.Step {
	return func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, jobTimeout)
		defer cancel()
		return step(ctx)
	}
}

func printBench(out *output, kind workload, service string, r load.Result) {
	if out.json {
		printJSON(out, struct {
			Workload  workload `json:"workload"`
			Service   string   `json:"service"`
			Jobs      int      `json:"jobs"`
			Seconds   float64  `json:"seconds"`
			PerSecond float64  `json:"per_second"`
			P50       int64    `json:"p50_us"`
			P90       int64    `json:"p90_us"`
			P99       int64    `json:"p99_us"`
			P999      int64    `json:"p999_us"`
			Max       int64    `json:"max_us"`
		}{
			kind, service, r.Jobs, r.Elapsed.Seconds(), r.Rate(),
			r.P50.Microseconds(), r.P90.Microseconds(), r.P99.Microseconds(), r.P999.Microseconds(), r.Max.Microseconds(),
		})
		return
	}
	_, _ = fmt.Fprintf(out, "%s: %s jobs in %s, %s a second (service %s)\nlatency: p50 %s, p90 %s, p99 %s, p99.9 %s, max %s\n",
		kind, humanize.Comma(int64(r.Jobs)), r.Elapsed.Round(time.Millisecond), humanize.Comma(int64(r.Rate())), service,
		r.P50, r.P90, r.P99, r.P999, r.Max)
}
