package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit/natstest"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

// A faultCluster is two Titanic nodes, each with workers, on three NATS servers.
type faultCluster struct {
	nodes   [2]*site
	servers natstest.Cluster
	leader  *natstest.Server
}

// quorumLossTime is how long the quorum is lost for.
const quorumLossTime = 10 * time.Second

func (v *faultCluster) loseQuorum() (err error) {
	followers := slices.DeleteFunc(slices.Clone(v.servers), func(s *natstest.Server) bool { return s == v.leader })
	followers.Stop()
	time.Sleep(quorumLossTime)
	for _, s := range followers {
		err = errors.Join(err, s.Start())
	}
	return err
}

// clusterFaults measures the slowest whole job, and the slowest 500, during each fault. Every setting is the default.
func clusterFaults(ctx context.Context) error {
	rows := [][]string{{"Median (worst)", "Slowest whole job", "Slowest `500`"}}
	for _, fault := range []struct {
		name   string
		inject func(*faultCluster) error
	}{
		{"A node is killed", func(v *faultCluster) error { return v.nodes[0].processes[0].Process.Kill() }},
		{"The stream's leader is killed", func(v *faultCluster) error { v.leader.Kill(); return nil }},
		{"The stream's leader is frozen", func(v *faultCluster) error { return v.leader.Freeze() }},
		{fmt.Sprintf("Two servers are killed, and started after %s", quorumLossTime), (*faultCluster).loseQuorum},
	} {
		var jobs, refusals []time.Duration
		for range *rounds {
			job, refusal, err := measureFault(ctx, fault.inject)
			if err = cmp.Or(ctx.Err(), err); err != nil {
				return fmt.Errorf("%s: %w", fault.name, err)
			}
			jobs, refusals = append(jobs, job), append(refusals, refusal)
		}
		rows = append(rows, []string{fault.name, medianAndWorst(jobs), medianAndWorst(refusals)})
	}
	return writeSection("faults", table(rows...))
}

func medianAndWorst(times []time.Duration) string {
	if slices.Max(times) == 0 {
		return "none"
	}
	return fmt.Sprintf("%.1f s (%.1f s)", median(times).Seconds(), slices.Max(times).Seconds())
}

// slowEcho keeps all workers busy, so that each node has leases when the fault comes.
func slowEcho(ctx context.Context, request [][]byte) ([][]byte, error) {
	backoff.Sleep(ctx, 50*time.Millisecond)
	return request, nil
}

func (v *faultCluster) start(ctx context.Context) (brokers []string, err error) {
	if v.servers, err = v.nodes[1].startCluster(); err != nil {
		return nil, err
	}
	for _, s := range v.nodes {
		if err := cmp.Or(s.serve("--store", v.servers.URL()), s.work(ctx, mdp.WorkerConfig{Brokers: []string{s.address()}, Concurrency: 2, Handler: slowEcho})); err != nil {
			return nil, err
		}
		brokers = append(brokers, s.address())
	}
	v.leader, err = v.servers.Leader(ctx, "titanic_0")
	return brokers, err
}

func measureFault(ctx context.Context, inject func(*faultCluster) error) (slowestJob, slowestRefusal time.Duration, err error) {
	v := &faultCluster{}
	for i := range v.nodes {
		if v.nodes[i], err = newSite(); err != nil {
			return 0, 0, err
		}
		defer v.nodes[i].close()
	}
	brokers, err := v.start(ctx)
	if err != nil {
		return 0, 0, err
	}
	var client *tsp.Client
	clients := make([]load.Step, 8)
	for i := range clients {
		if client, err = tsp.NewClient(tsp.Config{Brokers: brokers, Logger: quiet}); err != nil {
			return 0, 0, err
		}
		defer client.Disconnect()
		clients[i] = retryingCycle(client)
	}
	clients = append(clients, func(ctx context.Context) error { // a poller, since Wait hides each 500
		began := time.Now()
		if _, err := client.Reply(ctx, tsp.NewID()); isRefusal(err) {
			slowestRefusal = max(slowestRefusal, time.Since(began))
		}
		backoff.Sleep(ctx, 20*time.Millisecond)
		return nil
	})
	injected := make(chan error, 1)
	time.AfterFunc(time.Second, func() { injected <- inject(v) })
	result, err := load.Run(ctx, load.Plan{For: 3 * time.Second}, clients)
	return result.Max, slowestRefusal, errors.Join(err, <-injected)
}

func isRefusal(err error) bool {
	_, is := errors.AsType[*tsp.ServerError](err)
	return is
}

// retryingCycle is a whole job, which tries again after each 500.
func retryingCycle(client *tsp.Client) load.Step {
	return func(ctx context.Context) (err error) {
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		retry := func(call func() error) {
			if err != nil {
				return
			}
			backoff.Poll(ctx, 50*time.Millisecond, func() bool {
				err = call()
				return !isRefusal(err)
			})
		}
		job := tsp.Job{Service: "echo", Request: frame.Text("x"), Options: tsp.Options{ID: tsp.NewID()}}
		retry(func() (err error) { _, err = client.SubmitJob(ctx, job); return err })
		retry(func() (err error) { _, err = client.Wait(ctx, job.Options.ID); return err })
		retry(func() error { return client.Close(ctx, job.Options.ID) })
		return err
	}
}
