package main

import (
	"cmp"
	"context"
	"errors"
	"os/exec"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

// failover measures the slowest whole job while the broker in use is lost. Every setting is the default.
func failover(ctx context.Context) error {
	rows := [][]string{{"The broker in use is", "Two live brokers", "A pair"}}
	for _, fate := range []struct {
		name   string
		signal syscall.Signal
	}{{"Killed", syscall.SIGKILL}, {"Frozen, as if its host had vanished", syscall.SIGSTOP}} {
		row := []string{fate.name}
		for _, paired := range []bool{false, true} {
			var slowest []time.Duration
			for range *rounds {
				took, err := loseBroker(ctx, paired, fate.signal)
				if err = cmp.Or(ctx.Err(), err); err != nil {
					return err
				}
				slowest = append(slowest, took)
			}
			row = append(row, medianAndWorst(slowest))
		}
		rows = append(rows, row)
	}
	return writeSection("failover", table(rows...))
}

func loseBroker(ctx context.Context, paired bool, signal syscall.Signal) (time.Duration, error) {
	var sites [2]*site
	for i := range sites {
		var err error
		if sites[i], err = newSite(); err != nil {
			return 0, err
		}
		defer sites[i].close()
	}
	var brokers []string
	var first *exec.Cmd
	for i, s := range sites {
		args := []string{"broker", "--bind", s.address()}
		if paired {
			args = append(args, []string{"--primary", "--backup"}[i], "--state-bind", "ipc://"+s.dir+"/state", "--state-peer", "ipc://"+sites[1-i].dir+"/state")
		}
		if err := s.start("titanic", args...); err != nil {
			return 0, err
		}
		brokers, first = append(brokers, s.address()), sites[0].processes[0]
	}
	s := sites[1]
	if err := s.start("titanic", "serve", "--dir", s.dir, "--broker", brokers[0], "--broker", brokers[1]); err != nil {
		return 0, err
	}
	if err := s.work(ctx, mdp.WorkerConfig{Brokers: brokers, Concurrency: 4}); err != nil {
		return 0, err
	}
	client, err := tsp.NewClient(tsp.Config{Brokers: brokers, Logger: quiet})
	if err != nil {
		return 0, err
	}
	s.onClose(client.Disconnect)
	t := &load.Titanic{Client: client, Service: "echo", Size: 256}
	clients := load.Clients(8, t.Cycle)
	if _, err := load.Run(ctx, load.Plan{For: time.Second}, clients); err != nil {
		return 0, err
	}
	lost := make(chan error, 1)
	time.AfterFunc(500*time.Millisecond, func() { lost <- first.Process.Signal(signal) })
	result, err := load.Run(ctx, load.Plan{For: 2 * time.Second}, clients)
	return result.Max, errors.Join(err, <-lost)
}
