package server

import (
	"github.com/titanicmq/titanic/mdp/broker"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// An AttemptOutcome is how an attempt ended: replied, declined, snoozed, timed_out or lost.
type AttemptOutcome = tsp.Outcome

// Activity is the part of what a Server is doing that its store does not know.
type Activity struct {
	// Running lists, by service, the jobs that a worker has now, through any node.
	Running map[string][]tsp.ID
	// Progress has the last report of each job that this node is running, if it has made one.
	Progress map[tsp.ID]tsp.Progress
	// Workers counts the workers' slots of each service that has any. An outside broker
	// that does not multiplex tells only that there are some, and is asked only about services with
	// ready jobs; the count is then 1, and Counted is false.
	Workers map[string]int
	Counted bool
	// Attempts and Dropped are totals since the start. Only an embedded broker's drops are known.
	Attempts map[AttemptOutcome]uint64
	Dropped  map[broker.DropReason]uint64
	// Overdue lists, by service, the job of each of this node's attempts that a
	// worker still has after its timeout, unless the job was cancelled or closed.
	Overdue map[string][]tsp.ID
	// Slowed counts the workers of each service that keep failing while others
	// do not. Only an embedded broker's are known.
	Slowed map[string]int
	// Blocked counts, by service, the replies and failures that wait for room in the store.
	Blocked map[string]int
}

// Activity waits for Run to begin, but never for the disk.
func (s *Server) Activity() Activity {
	monitor := s.dispatcher.Monitor
	a := Activity{Workers: map[string]int{}, Slowed: map[string]int{}, Attempts: monitor.Attempts(), Blocked: monitor.Blocked()}
	a.Running, a.Overdue = monitor.Open()
	a.Progress = monitor.Progress()
	if shared, ok := s.dispatcher.Store.(store.Shared); ok {
		for _, job := range shared.Leased() {
			if job.Node != shared.Node() {
				a.Running[job.Service] = append(a.Running[job.Service], tsp.ID(job.ID))
			}
		}
	}
	e, isEmbedded := s.link.(embedded)
	if !isEmbedded {
		if a.Workers, a.Counted = s.link.(*outside).slots(); !a.Counted {
			for _, service := range monitor.Present() {
				a.Workers[service] = max(1, a.Workers[service])
			}
		}
		return a
	}
	a.Counted, a.Dropped = true, e.Dropped()
	for service, load := range e.Services() {
		if load.Workers > 0 {
			a.Workers[service] = load.Workers
		}
		if load.Slowed > 0 {
			a.Slowed[service] = load.Slowed
		}
	}
	return a
}

// Reachable returns nil if clients can reach the Server through a broker, and else why not.
func (s *Server) Reachable() error { return s.link.reachable() }
