package tsp

import (
	"context"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
)

// A State is a stage in a job's life.
type State string

// The states. A job that is neither done nor failed is unfinished.
const (
	Scheduled State = "scheduled" // it waits for its time, or for a retry
	Waiting   State = "waiting"   // it waits for the jobs in its After, or for its turn in its group
	Pending   State = "pending"   // it waits for a worker
	Running   State = "running"
	Done      State = "done"
	Failed    State = "failed"
)

// Progress is how far a running job has come, as its worker last said with ReportProgress.
type Progress struct {
	// Fraction is from 0 to 1.
	Fraction float64 `json:"fraction"`
	Text     string  `json:"text"`
}

// Info describes a job. Its JSON form is the answer of titanic.info.
type Info struct {
	ID      ID        `json:"id"`
	Service string    `json:"service"`
	State   State     `json:"state"`
	Created time.Time `json:"created"`
	// Finished is when the job became done or failed, if that is known.
	Finished time.Time `json:"finished,omitzero"`
	// Attempts counts those that have ended.
	Attempts int `json:"attempts"`
	// Error is why the last attempt, or the job, failed.
	Error string `json:"error,omitzero"`
	// RunAt is when a scheduled job becomes pending.
	RunAt time.Time `json:"run_at,omitzero"`
	Group string    `json:"group,omitzero"`
	// WaitsFor is set if the job is waiting.
	WaitsFor *Obstacle `json:"waits_for,omitzero"`
	// Progress is nil unless the job is running and has reported some. It is held in memory only,
	// and in a cluster only by the node that runs the job.
	Progress *Progress `json:"progress"`
	// History has the last ten attempts that have ended, oldest first.
	History []PastAttempt `json:"history"`
}

// An Obstacle is what a waiting job waits for.
type Obstacle struct {
	// Dependencies counts the jobs in its After that have yet to end, and First is the first of those.
	Dependencies int `json:"dependencies,omitzero"`
	First        ID  `json:"first,omitzero"`
	// Turn means that it waits only for earlier jobs of its group.
	Turn bool `json:"turn,omitzero"`
}

// An Outcome is how an attempt ended.
type Outcome string

// The outcomes.
const (
	Replied  Outcome = "replied"   // the worker sent a reply
	Declined Outcome = "declined"  // it asked for a retry, or gave the job up
	Snoozed  Outcome = "snoozed"   // it put the job off, which uses no attempt
	TimedOut Outcome = "timed_out" // it did not answer in time
	Lost     Outcome = "lost"      // it, or the broker, went away
)

// A PastAttempt is an entry of a job's history.
type PastAttempt struct {
	// Number starts again from 1 when a failed job is retried.
	Number int       `json:"attempt"`
	Start  time.Time `json:"start"`
	// Seconds is how long the attempt took.
	Seconds float64 `json:"duration"`
	// Worker is the worker's name, or the address of one that has none. Only Titanic's own broker tells it.
	Worker  string  `json:"worker,omitzero"`
	Outcome Outcome `json:"outcome"`
	// Error is cut to 255 bytes.
	Error string `json:"error,omitzero"`
}

// Info describes a job, or fails with ErrUnknown.
func (c *Client) Info(ctx context.Context, id ID) (Info, error) {
	return decodeAnswer[Info](c.callNewer(ctx, id, frame.Text(proto.Info, id.String())))
}

// Cancel makes an unfinished job fail, and stops its attempt if the worker is multiplexed. The
// server keeps the job until it is closed or retried. A job that has an outcome is left as it is.
func (c *Client) Cancel(ctx context.Context, id ID) error {
	_, err := c.callNewer(ctx, id, frame.Text(proto.Cancel, id.String()))
	return err
}

// RunNow ends a job's wait for its time or for its next retry. It still waits for the jobs in its
// After, and for its group. Any other job is left as it is.
func (c *Client) RunNow(ctx context.Context, id ID) error {
	_, err := c.callNewer(ctx, id, frame.Text(proto.Run, id.String()))
	return err
}
