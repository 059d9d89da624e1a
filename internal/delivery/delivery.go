// Package delivery is how a dispatcher has our broker deliver the attempts of jobs. It is
// the same whether the broker is in the dispatcher's process or across a connection.
//
// An attempt goes like this. The dispatcher sends it, with a [Label] and a [Listener].
// The broker gives it to a worker, and ends it with the reply or an error. The dispatcher
// stores that, and only then releases the attempt. A multiplexed worker keeps its reply
// until the release. If anything between it and the store is restarted before that, it
// makes a [Claim], and the attempt goes on.
package delivery

import (
	"errors"
	"fmt"
	"time"
)

// The errors that end a request.
var (
	// After these three, no worker can have seen it.
	ErrNoWorker  = errors.New("the service has no worker")
	ErrQueueFull = errors.New("the service's queue is full")
	ErrStopped   = errors.New("the broker has stopped")

	ErrWorkerLost  = errors.New("the worker was lost")
	ErrWorkerLeft  = fmt.Errorf("%w: it left before it had answered", ErrWorkerLost)
	ErrWorkerMoved = fmt.Errorf("%w, to connect again", ErrWorkerLeft)
	ErrBrokerLost  = errors.New("the connection to the broker was lost")
	ErrWithdrawn   = errors.New("the request was withdrawn")
	ErrTooLarge    = errors.New("the reply is too large")
	ErrNotRead     = errors.New("the client has too many replies left to read")

	// ErrHeadersTooLarge refuses an attempt before it is sent. Sending it again cannot help, so
	// WasNotSent is false for it.
	ErrHeadersTooLarge = fmt.Errorf("the job's headers have more than %d bytes", MaxHeaders)
)

// WasNotSent reports whether an error means that no worker can have seen the request.
func WasNotSent(err error) bool {
	return errors.Is(err, ErrNoWorker) || errors.Is(err, ErrQueueFull) || errors.Is(err, ErrStopped)
}

// A Listener is told what becomes of one attempt. No method may block.
type Listener interface {
	// Waiting says that no slot is free for the attempt. Started follows when one is.
	Waiting()
	Started()
	// Assigned says which worker has been given the attempt, or has it when a Claim is resumed.
	// That is its name, or its address if it has none, as valid UTF-8 of at most MaxText bytes.
	// It comes at most once, and not at all from a broker that does not multiplex. From one in
	// another process it can be 20 ms late, and is lost if the attempt is released or the
	// connection ends meanwhile.
	Assigned(worker string)
	Progress(Progress)
	// End comes once, and last. By then the attempt has given its worker's slot back.
	End(reply [][]byte, err error)
}

// OnEnd is a Listener that hears only the end.
type OnEnd func(reply [][]byte, err error)

// Waiting does nothing.
func (OnEnd) Waiting() {}

// Started does nothing.
func (OnEnd) Started() {}

// Assigned does nothing.
func (OnEnd) Assigned(string) {}

// Progress does nothing.
func (OnEnd) Progress(Progress) {}

// End calls the function.
func (f OnEnd) End(reply [][]byte, err error) { f(reply, err) }

// A Handle steers one attempt. Any goroutine may use it, and no method blocks.
type Handle interface {
	// Stop asks the worker to give the attempt up, if it is one that can be asked.
	Stop()
	// Release says that the attempt's outcome is stored, or is not wanted. It must be
	// called in the end. If the attempt is still open, it is stopped, and ends at once.
	Release()
}

// A Capacity is how many attempts a service's workers can have at once.
type Capacity struct {
	Slots int
	// CanClaim means that some of the workers are multiplexed.
	CanClaim bool
	// Guessed means that a broker has said only that there are workers.
	Guessed bool
}

// A Claim is an attempt that a worker has, and that no dispatcher is listening to.
type Claim struct {
	Service string
	// Label has no Headers.
	Label Label
	// Age is the time since the attempt began.
	Age time.Duration
	// Finished means that the worker has its reply ready.
	Finished bool
	// The dispatcher must either Resume the attempt, or Release it.
	Attempt interface {
		Handle
		Resume(Listener)
	}
}

// A Worker describes one that a broker has. Its JSON form is part of the protocol.
type Worker struct {
	// Name is empty for a worker that is not multiplexed.
	Name    string `json:"name"`
	Service string `json:"service"`
	Address string `json:"address"`
	Slots   int    `json:"slots"`
	Busy    int    `json:"busy"`
	// Attempts are those of its Busy slots that run a job.
	Attempts []Attempt `json:"attempts"`
	// Replies and Failures are totals since it connected.
	Replies  uint64 `json:"replies"`
	Failures uint64 `json:"failures"`
	Slowed   bool   `json:"slowed"`
	Silent   bool   `json:"silent"`
}

// An Attempt is one that a Worker is running.
type Attempt struct {
	Label        []byte `json:"label"`
	Milliseconds int64  `json:"milliseconds"`
}

// A Port is the side of a broker that only a dispatcher in its process can reach.
type Port interface {
	// Watch reports a service's Capacity, now and at every change, until stop is called.
	Watch(service string, report func(Capacity)) (stop func())
	// Send begins an attempt.
	Send(service string, label Label, request [][]byte, to Listener) Handle
	// OnClaim has the claims of workers reported, from now on.
	OnClaim(report func(Claim))
	// Workers waits for the broker's goroutine.
	Workers() []Worker
}
