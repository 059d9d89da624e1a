package main

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/testkit/natstest"
)

var clusterWorkloads = []workload{
	{name: "Submit, 64 clients, a connection each", clients: 64, batch: 1, size: 256, unshared: true},
	{name: "Submit, 64 clients on one Go client", clients: 64, batch: 1, size: 256},
	{name: "Submit, 1 client", clients: 1, batch: 1, size: 256},
	{name: "Submit, batches of 1,000, 4 clients", clients: 4, batch: 1000, size: 256},
	{name: "Whole job, 64 clients", whole: true, clients: 64, batch: 1, size: 256},
	{name: "Whole job, 1 client", whole: true, clients: 1, batch: 1, size: 256},
}

// cluster measures one node on three NATS servers, beside publishing straight to a stream.
func cluster(ctx context.Context) error {
	rows := [][]string{{"Jobs a second (p99)", "Titanic", "Straight to a stream", "Titanic ÷ straight", "Titanic, 3 streams"}}
	for _, w := range clusterWorkloads {
		systems := []system{{"Titanic", []driver{driveCluster(1)}}, {"3 streams", []driver{driveCluster(3)}}}
		if !w.whole {
			systems = append(systems, system{"Straight", []driver{drivePublish}})
		}
		scores, err := measureInTurns(ctx, w, systems)
		if err != nil {
			return err
		}
		row := []string{w.name, scores[0].String(), "", "", scores[1].String()}
		if !w.whole {
			row[2], row[3] = scores[2].String(), fmt.Sprintf("%.2f", scores[0].rate/scores[2].rate)
		}
		rows = append(rows, row)
	}
	return writeSection("cluster", table(rows...))
}

func (s *site) startCluster() (natstest.Cluster, error) {
	servers, err := natstest.Start(s.dir, 3, "")
	if err == nil {
		s.onClose(servers.Stop)
	}
	return servers, err
}

func driveCluster(streams int) driver {
	return func(ctx context.Context, s *site, w workload) (func(int) (load.Step, error), error) {
		servers, err := s.startCluster()
		if err == nil {
			err = s.serve("--store", servers.URL(), "--streams", fmt.Sprint(streams))
		}
		if err != nil {
			return nil, err
		}
		if w.unshared {
			return s.thinClients(ctx, w)
		}
		return s.titanicClients(ctx, w)
	}
}

func drivePublish(ctx context.Context, s *site, w workload) (func(int) (load.Step, error), error) {
	servers, err := s.startCluster()
	if err != nil {
		return nil, err
	}
	js, err := s.jetStream(servers.Addresses()...)
	if err != nil {
		return nil, err
	}
	// Creating the stream fails until the cluster's leader has heard from all three servers.
	backoff.Poll(ctx, 100*time.Millisecond, func() bool {
		_, err = js.CreateStream(ctx, jetstream.StreamConfig{Name: "jobs", Subjects: []string{"jobs.*"}, Replicas: 3})
		return err == nil
	})
	if err == nil {
		_, err = servers.Leader(ctx, "jobs")
	}
	return func(int) (load.Step, error) {
		if !w.unshared {
			return jetStreamSubmit(js, w), nil
		}
		own, err := s.jetStream(servers.Addresses()...)
		return jetStreamSubmit(own, w), err
	}, err
}
