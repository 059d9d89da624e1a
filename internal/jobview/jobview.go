// Package jobview describes a stored job in the terms of package tsp, for titanic.info and the admin API.
package jobview

import (
	"github.com/titanicmq/titanic/store/job"
	"github.com/titanicmq/titanic/tsp"
)

// History returns a job's last attempts. It is never nil.
func History(j *job.Job) []tsp.PastAttempt {
	history := []tsp.PastAttempt{}
	for _, a := range j.History.Attempts() {
		history = append(history, tsp.PastAttempt{
			Number: a.Number, Start: a.Start, Seconds: a.Duration.Seconds(), Worker: a.Worker, Outcome: tsp.Outcome(a.Outcome.String()), Error: a.Error,
		})
	}
	return history
}

// Obstacle returns what a job waits for, or nil unless it is waiting. It reads each of the job's dependencies.
func Obstacle(store job.Store, j *job.Job) *tsp.Obstacle {
	if j.State != job.Waiting {
		return nil
	}
	obstacle := &tsp.Obstacle{Turn: !j.AwaitsDependencies()}
	if workflows, ok := store.(job.WorkflowStore); ok && j.AwaitsDependencies() {
		for id := range j.After.All() {
			if item, err := workflows.Peek(id); err != nil || !item.State.Pending() {
				continue
			}
			if obstacle.Dependencies++; obstacle.Dependencies == 1 {
				obstacle.First = tsp.ID(id)
			}
		}
	}
	return obstacle
}
