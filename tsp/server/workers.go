package server

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/tsp"
)

// maxWorkerList bounds the bytes of an outside broker's list of its workers.
const maxWorkerList = 16 << 20

// A Worker is one that is registered with a broker. A program that is not multiplexed counts
// once for each of its connections.
type Worker struct {
	// Name is empty unless the worker is multiplexed.
	Name    string
	Service string
	// Address is where the worker's connection comes from, and Broker is empty for the embedded one.
	Address, Broker string
	// Busy counts the Slots that have a job or a plain call.
	Slots, Busy int
	// Jobs are those that it is running, the longest-running first.
	Jobs []RunningJob
	// Replies and Failures count its answers since it connected.
	Replies, Failures uint64
	// Slowed means that it keeps failing while others do not, and Silent that it has missed its heartbeats.
	Slowed, Silent bool
}

// A RunningJob is an attempt that a Worker has.
type RunningJob struct {
	ID      tsp.ID
	Attempt int
	// Elapsed is the time since the attempt began.
	Elapsed time.Duration
}

// Workers lists the workers by service and name. It has none of an outside broker that does not
// multiplex, and in a cluster none of another node's embedded broker. It waits for Run to begin.
func (s *Server) Workers(ctx context.Context) ([]Worker, error) {
	all, err := s.link.workers(ctx)
	slices.SortFunc(all, func(a, b Worker) int {
		return cmp.Or(cmp.Compare(a.Service, b.Service), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Address, b.Address))
	})
	return all, err
}

func describeWorkers(listed []delivery.Worker, broker string) (all []Worker) {
	for _, w := range listed {
		var jobs []RunningJob
		for _, a := range w.Attempts {
			if label, valid := delivery.ParseLabel(a.Label); valid {
				jobs = append(jobs, RunningJob{label.Job, int(label.Number), time.Duration(a.Milliseconds) * time.Millisecond})
			}
		}
		slices.SortFunc(jobs, func(a, b RunningJob) int { return cmp.Compare(b.Elapsed, a.Elapsed) })
		all = append(all, Worker{w.Name, w.Service, w.Address, broker, w.Slots, w.Busy, jobs, w.Replies, w.Failures, w.Slowed, w.Silent})
	}
	return all
}

func (e embedded) workers(context.Context) ([]Worker, error) {
	return describeWorkers(e.port.Workers(), ""), nil
}

func (o *outside) workers(ctx context.Context) (all []Worker, _ error) {
	for _, c := range o.serving() {
		listed, err := c.listWorkers(ctx)
		if err != nil {
			return nil, fmt.Errorf("ask the broker at %s for its workers: %w", c.broker, err)
		}
		all = append(all, describeWorkers(listed, c.broker)...)
	}
	return all, nil
}

// listWorkers asks the broker, whose answer comes as that to an attempt does.
func (c *brokerConn) listWorkers(ctx context.Context) (listed []delivery.Worker, _ error) {
	answered := make(chan error, 1)
	var list []byte
	c.mu.Lock()
	c.lastID += 2
	question := &remoteAttempt{conn: c, id: c.lastID, listener: delivery.OnEnd(func(reply [][]byte, err error) {
		list = slices.Concat(reply...)
		answered <- err
	})}
	c.track(question)
	c.mu.Unlock()
	question.tell(multiplex.Workers)
	defer context.AfterFunc(ctx, func() { c.endAttempt(question.id, nil, ctx.Err()) })()
	if err := <-answered; err != nil {
		return nil, err
	}
	err := json.Unmarshal(list, &listed)
	return listed, err
}
