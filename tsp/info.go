package tsp

import (
	"context"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
)

// A State is a stage in a job's life.
type State string

// The states. A job that is scheduled, pending or running is unfinished.
const (
	Scheduled State = "scheduled" // it waits for its time, or for a retry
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
	// Attempts counts those that have ended.
	Attempts int `json:"attempts"`
	// Error is why the last attempt, or the job, failed.
	Error string `json:"error,omitzero"`
	// RunAt is when a scheduled job becomes pending.
	RunAt time.Time `json:"run_at,omitzero"`
	// Progress is nil unless the job is running and has reported some. It is held in memory only,
	// and in a cluster only by the node that runs the job.
	Progress *Progress `json:"progress"`
	// History has the failed attempts that the server remembers. That is only the last one that
	// was followed by a retry, and none once the job has failed.
	History []FailedAttempt `json:"history"`
}

// A FailedAttempt is an entry of a job's history.
type FailedAttempt struct {
	Number int    `json:"attempt"`
	Error  string `json:"error"`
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
