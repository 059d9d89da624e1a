// Package admin lets an operator inspect and control a server, through a JSON API, a
// dashboard, metrics and health checks. docs/admin.md specifies the API.
package admin

import (
	"time"

	"github.com/titanicmq/titanic/tsp"
)

// A State is a job's state as an operator sees it. The store's ready jobs are split
// into the running ones, which a worker has, and the pending ones, which wait for a
// worker. The store's waiting jobs are pending too. A job that is running, pending or
// scheduled is called unfinished.
type State string

// The states.
const (
	Running   State = "running"
	Pending   State = "pending"
	Scheduled State = "scheduled"
	Done      State = "done"
	Failed    State = "failed"
	// Closed is the state of a job of which only the key is remembered. A Filter picks
	// such jobs only if it names this state.
	Closed State = "closed"
	// Waiting is only for a Filter. It picks the pending jobs that wait for their
	// dependencies, or for their turn in a group.
	Waiting State = "waiting"
)

// A Trouble is why a service's jobs are not moving.
type Trouble string

// The troubles.
const (
	Paused        Trouble = "paused"
	NoWorkers     Trouble = "no workers"
	NoRoom        Trouble = "no room"
	Overdue       Trouble = "overdue"
	FailingWorker Trouble = "failing worker"
	Retrying      Trouble = "retrying"
)

// Status is the answer of /api/v1/status.
type Status struct {
	Version string    `json:"version"`
	Time    time.Time `json:"time"`
	// Running is false for the folder of a stopped server.
	Running bool `json:"running"`
	// NotReady is why /readyz fails, if it does.
	NotReady string `json:"not_ready,omitzero"`
	Log      Log    `json:"log"`
	// Cluster is nil unless the store is in NATS.
	Cluster  *Cluster  `json:"cluster,omitzero"`
	Total    Counts    `json:"total"`
	Services []Service `json:"services"`
	// Omitted counts the services past the limit, which are those with the fewest jobs.
	Omitted int `json:"omitted"`
	// Keys counts the keys of closed jobs that are remembered.
	Keys int64 `json:"keys"`

	flows map[string]Flow
}

// Log is the use of the log, in bytes, as in store.Usage. A store in NATS has only MaxSize, Used and Live.
type Log struct {
	Size     int64   `json:"size"`
	MaxSize  int64   `json:"max_size"`
	Capacity int64   `json:"capacity"`
	Used     int64   `json:"used"`
	Live     int64   `json:"live"`
	Tail     int64   `json:"tail"`
	Arcs     []int64 `json:"arcs"`
}

// A Cluster is a store in NATS, as the node that answers sees it.
type Cluster struct {
	Node    string   `json:"node"`
	Nodes   []string `json:"nodes"`
	Streams []Stream `json:"streams"`
}

// A Stream is the state of one stream in NATS. Its fields are those of
// natsstore.StreamStatus.
type Stream struct {
	Name      string `json:"name"`
	Available bool   `json:"available"`
	Leader    string `json:"leader"`
	Replicas  int    `json:"replicas"`
	Current   int    `json:"current"`
}

// Counts are the jobs in each state now, and the flow since the server started.
type Counts struct {
	Pending   int64 `json:"pending"`
	Scheduled int64 `json:"scheduled"`
	Running   int64 `json:"running"`
	Done      int64 `json:"done"`
	Failed    int64 `json:"failed"`
	// Waiting is the part of Pending that waits for other jobs, and not for a worker.
	Waiting int64 `json:"waiting"`
	// Flow is nil for a service that has no counters of its own, because too many
	// services have.
	Flow *Flow `json:"flow"`
}

// Flow counts what has happened to jobs.
type Flow struct {
	Submitted uint64 `json:"submitted"`
	Done      uint64 `json:"done"`
	Failed    uint64 `json:"failed"`
}

// A Service is one row of a Status.
type Service struct {
	Name string `json:"name"`
	// Workers counts the workers' slots, and is nil if the broker does not tell them. Present
	// still says whether there is any.
	Workers *int `json:"workers"`
	Present bool `json:"present"`
	Counts
	// OldestAge is in seconds, for the oldest job that is pending, running or to be retried.
	// It leaves out the jobs that are waiting.
	OldestAge float64 `json:"oldest_age"`
	// Overdue counts the attempts that a worker still has after their timeout.
	Overdue int `json:"overdue"`
	// Slowed counts the workers that keep failing while others do not.
	Slowed int `json:"slowed"`
	// Blocked counts the replies and failures that wait for room in the store.
	Blocked int   `json:"blocked"`
	Keys    int64 `json:"keys"`
	tsp.Settings
	Trouble Trouble `json:"trouble,omitzero"`
	// LastError is that of the oldest job that is to be retried.
	LastError string `json:"last_error,omitzero"`
}

// A Job is what is known of a job. Durations are in seconds.
type Job struct {
	ID      tsp.ID `json:"id"`
	Service string `json:"service"`
	State   State  `json:"state"`
	// Waiting marks a pending job that waits for its dependencies, or for its turn in its group.
	Waiting bool `json:"waiting,omitzero"`
	// Created is, for a closed job, the time of its close, if that is known.
	Created     time.Time   `json:"created,omitzero"`
	Finished    time.Time   `json:"finished,omitzero"`
	Attempts    int         `json:"attempts"`
	Timeouts    int         `json:"timeouts,omitzero"`
	Overdue     int         `json:"overdue,omitzero"`
	Error       string      `json:"error,omitzero"`
	RunAt       time.Time   `json:"run_at,omitzero"`
	Expires     time.Time   `json:"expires,omitzero"`
	Node        string      `json:"node,omitzero"`
	Key         string      `json:"key,omitzero"`
	Priority    int32       `json:"priority,omitzero"`
	MaxAttempts int         `json:"max_attempts,omitzero"`
	Timeout     float64     `json:"timeout,omitzero"`
	Retain      float64     `json:"retain,omitzero"`
	Backoff     float64     `json:"backoff,omitzero"`
	MaxBackoff  float64     `json:"max_backoff,omitzero"`
	Group       string      `json:"group,omitzero"`
	Headers     tsp.Headers `json:"headers,omitzero"`
	// Inputs and IfFailed are set only for a job that has dependencies.
	Inputs   bool              `json:"inputs,omitzero"`
	IfFailed tsp.FailurePolicy `json:"if_failed,omitzero"`
	// Progress is the last report of a running job, if this node runs it.
	Progress *tsp.Progress `json:"progress,omitzero"`
	// After, WaitsFor and History are given only for a single job.
	After    []tsp.ID          `json:"after,omitzero"`
	WaitsFor *tsp.Obstacle     `json:"waits_for,omitzero"`
	History  []tsp.PastAttempt `json:"history,omitzero"`
	// Body is given for a single job, unless it is damaged.
	Body *Body `json:"body,omitzero"`
}

// A Body is the start of a job's request, or of its reply once it is done.
type Body struct {
	Size    int     `json:"size"`
	Count   int     `json:"frame_count"`
	Preview []Frame `json:"preview"`
}

// A Frame is the start of one frame, as text if that is UTF-8.
type Frame struct {
	Size   int     `json:"size"`
	Text   *string `json:"text,omitzero"`
	Base64 []byte  `json:"base64,omitzero"`
	Cut    bool    `json:"cut,omitzero"`
}

// A WorkerList is the answer of /api/v1/workers.
type WorkerList struct {
	// Running is false for the folder of a stopped server.
	Running bool `json:"running"`
	// Incomplete is why there may be workers that the server does not know of.
	Incomplete string   `json:"incomplete,omitzero"`
	Workers    []Worker `json:"workers"`
	// Omitted counts the workers past the limit. Those that are slowed or silent are kept
	// first, and then the busiest.
	Omitted int `json:"omitted"`
}

// A Worker is one row of a WorkerList. Its fields are those of server.Worker.
type Worker struct {
	Name     string       `json:"name,omitzero"`
	Service  string       `json:"service"`
	Address  string       `json:"address"`
	Broker   string       `json:"broker,omitzero"`
	Slots    int          `json:"slots"`
	Busy     int          `json:"busy"`
	Jobs     []RunningJob `json:"jobs"`
	Replies  uint64       `json:"replies"`
	Failures uint64       `json:"failures"`
	Slowed   bool         `json:"slowed"`
	Silent   bool         `json:"silent"`
}

// A RunningJob is an attempt that a Worker has. Elapsed is in seconds.
type RunningJob struct {
	ID       tsp.ID        `json:"id"`
	Attempt  int           `json:"attempt"`
	Elapsed  float64       `json:"elapsed"`
	Progress *tsp.Progress `json:"progress,omitzero"`
}

// MaxRows bounds the limit of a Status or a WorkerList.
const MaxRows = 1 << 20

// A Filter picks jobs. A field that is empty picks all.
type Filter struct {
	Service string  `json:"service,omitzero"`
	States  []State `json:"states,omitzero"`
	// Key picks the job that has this key, in each service. Without States, that can be a closed one.
	Key string `json:"key,omitzero"`
	// OlderThan is a duration such as "1h", counted from the Created of a Job.
	OlderThan string `json:"older_than,omitzero"`
	// After is the Next of the page before.
	After string `json:"after,omitzero"`
}

// A Page is part of a list of jobs. The list goes on if Next is set, even if the page
// is short or empty.
type Page struct {
	Jobs []Job  `json:"jobs"`
	Next string `json:"next,omitzero"`
}

// An Action is something done to jobs.
type Action string

// The actions.
const (
	Retry  Action = "retry"  // runs failed jobs again
	Cancel Action = "cancel" // fails unfinished jobs, and keeps them
	Purge  Action = "purge"  // removes jobs
	Run    Action = "run"    // ends jobs' wait for their time or their next retry
)

// A Selection names the jobs for an Action: by ID, or one page of a Filter.
type Selection struct {
	IDs    []tsp.ID `json:"ids,omitzero"`
	Filter *Filter  `json:"filter,omitzero"`
	// DryRun counts the jobs that a Filter picks, and changes none.
	DryRun bool `json:"dry_run,omitzero"`
}

// An Effect is what an Action did.
type Effect struct {
	Changed int `json:"changed"`
	// Skipped counts the jobs that were in a state in which the Action does nothing.
	Skipped int      `json:"skipped"`
	Unknown []tsp.ID `json:"unknown"`
	Next    string   `json:"next,omitzero"`
}

// MaxPage bounds the jobs of one Page or Selection.
const MaxPage = 1000

type serviceName struct {
	Service string `json:"service"`
}

// An Error is the answer to a request that failed.
type Error struct {
	Code    int    `json:"-"`
	Message string `json:"error"`
}

func (e *Error) Error() string { return e.Message }
