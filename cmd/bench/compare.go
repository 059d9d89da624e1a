package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

const workers = 16

// A workload is what every system is asked to do.
type workload struct {
	name                 string
	whole                bool // submit, work, collect and close; otherwise only submit
	clients, batch, size int
	// outsideBroker puts Titanic beside an outside broker.
	outsideBroker bool
	// curve secures Titanic's embedded broker with CURVE.
	curve bool
	// unshared gives each client of a cluster a connection of its own.
	unshared bool
}

// specialSetUp reports whether Titanic is set up in a way that the other systems lack.
func (w workload) specialSetUp() bool { return w.outsideBroker || w.curve }

// includes reports whether a system takes part. Beside a special set-up only Redis does,
// set up as usual, as a measure of the machine's speed.
func (w workload) includes(sys system) bool {
	return !w.specialSetUp() || sys.name == titanicName || sys.name == redisName
}

var workloads = []workload{
	{name: "Whole job, 64 clients", whole: true, clients: 64, batch: 1, size: 256},
	{name: "Whole job, 1 client", whole: true, clients: 1, batch: 1, size: 256},
	{name: "Submit, 64 clients", clients: 64, batch: 1, size: 256},
	{name: "Submit, 1 client", clients: 1, batch: 1, size: 256},
	{name: "Submit, batches of 1,000, 4 clients", clients: 4, batch: 1000, size: 256},
	{name: "Submit, 64 KiB, 16 clients", clients: 16, batch: 1, size: 64 << 10},
	{name: "Whole job, 64 clients, outside broker", whole: true, clients: 64, batch: 1, size: 256, outsideBroker: true},
	{name: "Whole job, 64 clients, CURVE", whole: true, clients: 64, batch: 1, size: 256, curve: true},
}

// A driver starts a server and, for whole jobs, its workers, which run until
// ctx ends. It returns a maker of clients.
type driver func(ctx context.Context, s *site, w workload) (client func(n int) (load.Step, error), err error)

// A system is a server, with each sensible way to use its Go client. The fastest counts.
type system struct {
	name    string
	drivers []driver
}

const titanicName, redisName = "Titanic", "Redis"

var systems = []system{
	{titanicName, []driver{driveTitanic}},
	{redisName, []driver{driveRedis(pooled), driveRedis(autoPipelined)}},
	{"beanstalkd", []driver{driveBeanstalkd}},
	{"JetStream", []driver{driveJetStream}},
}

// A score is the medians of one system's runs. It is zero if there were none.
type score struct {
	rate float64
	p99  time.Duration
}

// thinSystems are the servers without the cost of their client libraries.
var thinSystems = []system{{titanicName, []driver{driveThinTitanic}}, {redisName, []driver{driveThinRedis}}}

// thinWorkloads leaves out CURVE, which the thin clients do not speak.
var thinWorkloads = slices.DeleteFunc(slices.Clone(workloads), func(w workload) bool { return w.curve })

// A comparison is the scores of some systems on some workloads.
type comparison struct {
	workloads []workload
	systems   []system
	scores    [][]score // by workload, and then by system
}

func compare(ctx context.Context) error {
	full, err := raceAll(ctx, workloads, systems)
	if err != nil {
		return err
	}
	if len(full.workloads) == 0 {
		return errNothingSelected
	}
	thin, err := raceAll(ctx, thinWorkloads, thinSystems)
	if err != nil {
		return err
	}
	if partialRun() {
		fmt.Println(full.table())
		if len(thin.workloads) > 0 {
			fmt.Println("With thin clients:\n\n" + thin.table())
		}
		return nil
	}
	return cmp.Or(writeChart(full.scores), writeSection("compare", full.table()), writeSection("thin", thin.table()))
}

// raceAll measures the selected systems on each selected workload that one of them takes part in.
func raceAll(ctx context.Context, workloads []workload, systems []system) (comparison, error) {
	c := comparison{systems: selected(onlySystems, systems, func(sys system) string { return sys.name })}
	for _, w := range workloads {
		if !onlyRows.matches(w.name) || !slices.ContainsFunc(c.systems, w.includes) {
			continue
		}
		scores, err := measureInTurns(ctx, w, c.systems)
		if err != nil {
			return comparison{}, err
		}
		c.workloads, c.scores = append(c.workloads, w), append(c.scores, scores)
	}
	return c, nil
}

// measureInTurns runs the systems in turns, so that a slow spell of the machine affects
// them all alike.
func measureInTurns(ctx context.Context, w workload, systems []system) ([]score, error) {
	type variant struct{ system, driver int }
	rates, p99s := map[variant][]float64{}, map[variant][]time.Duration{}
	for range *rounds {
		for i, sys := range systems {
			if !w.includes(sys) {
				continue
			}
			for j, drive := range sys.drivers {
				result, err := measure(ctx, drive, w)
				if err = cmp.Or(ctx.Err(), err); err != nil {
					return nil, fmt.Errorf("%s, %s: %w", sys.name, w.name, err)
				}
				log.Printf("%-40s %-10s %8.0f/s  p99 %s", w.name, sys.name, result.Rate(), result.P99)
				e := variant{i, j}
				rates[e], p99s[e] = append(rates[e], result.Rate()), append(p99s[e], result.P99)
			}
		}
	}
	scores := make([]score, len(systems))
	for e := range rates {
		if s := (score{median(rates[e]), median(p99s[e])}); s.rate > scores[e.system].rate {
			scores[e.system] = s
		}
	}
	return scores, nil
}

func measure(ctx context.Context, drive driver, w workload) (load.Result, error) {
	s, err := newSite()
	if err != nil {
		return load.Result{}, err
	}
	defer s.close()
	running, stop := context.WithTimeout(context.WithoutCancel(ctx), *span+time.Minute)
	defer stop()
	client, err := drive(running, s, w)
	if err != nil {
		return load.Result{}, err
	}
	clients := make([]load.Step, w.clients)
	for i := range clients {
		step, err := client(i)
		if err != nil {
			return load.Result{}, err
		}
		clients[i] = func(context.Context) error { return step(running) }
	}
	// Connections are made before the clock starts.
	if _, err := load.Run(ctx, load.Plan{For: *span / 10}, clients); err != nil {
		return load.Result{}, err
	}
	return load.Run(ctx, load.Plan{For: *span, Batch: w.batch}, clients)
}

// work repeats a worker's step until ctx ends.
func work(ctx context.Context, step func() error) {
	for ctx.Err() == nil {
		if err := step(); err != nil && ctx.Err() == nil {
			log.Fatal("a worker failed: ", err)
		}
	}
}

// The other systems keep no reply of their own. So each client has a queue for
// its replies, whose name begins its jobs.
const addressSize = 8

func address(client int) string { return fmt.Sprintf("r%07d", client) }

// cycler returns a Step that takes a fresh job through roundTrip, and checks the echo.
func cycler(client, size int, roundTrip func(ctx context.Context, job []byte) (echo []byte, err error)) load.Step {
	job := append([]byte(address(client)), load.Body(size)...)
	return func(ctx context.Context) error {
		load.Vary(job[addressSize:])
		echo, err := roundTrip(ctx, job)
		if err == nil && string(echo) != string(job[addressSize:]) {
			return load.ErrWrongEcho
		}
		return err
	}
}
