package tsp

import (
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/mdp"
)

// These are the errors of a Client, to be tested with errors.Is. A Client also returns
// the errors of mdp.Client, such as mdp.ErrTimeout.
var (
	// ErrPending means that the job is unfinished: it is scheduled for later, is
	// waiting for other jobs or a worker, or is running. This is status 300 of RFC 9, and is wider
	// than the state that the admin API calls pending.
	ErrPending = errors.New("the job is pending")
	// ErrUnknown means that there is no such job or schedule, or that the job was closed.
	ErrUnknown = errors.New("unknown job")
	// ErrNoTitanic means that the broker answers, but no Titanic server has registered
	// with it.
	ErrNoTitanic = errors.New("no Titanic is registered")
	// ErrUnsupported means that the call needs an extension, and the server has only
	// the services of RFC 9, or is of a release from before that extension.
	ErrUnsupported = errors.New("the server has only the services of RFC 9")
)

// tooOldError is the ErrUnsupported of a server that may have other extensions.
type tooOldError struct{}

func (tooOldError) Error() string { return "the server does not have it; it may need an upgrade" }
func (tooOldError) Unwrap() error { return ErrUnsupported }

// A FailedError means that the job has failed: it used all its attempts, its TTL ran
// out, its worker gave up, a job that it depends on failed, or an operator cancelled
// it, for example. The server keeps a failed job until it is closed or retried.
type FailedError struct {
	ID     ID
	Reason string
}

func (e *FailedError) Error() string { return fmt.Sprintf("job %s failed: %q", e.ID, e.Reason) }

// A RejectedError means that the call is invalid or not allowed, so that repeating it
// cannot help. The server reports this with status 400.
type RejectedError struct{ Cause string }

func (e *RejectedError) Error() string { return "rejected: " + e.Cause }

// A ServerError means that the server could not carry out the call now, for example
// because its store is full. The call may succeed later. The server reports this with
// status 500.
type ServerError struct{ Cause string }

func (e *ServerError) Error() string { return "server error: " + e.Cause }

// IsTransient reports whether a call that failed with err may succeed later. That is so
// if the job is unfinished, if the server or its broker cannot be reached, or if the
// error is a *ServerError.
func IsTransient(err error) bool {
	for _, transient := range []error{ErrPending, ErrNoTitanic, mdp.ErrNoBroker, mdp.ErrTimeout, mdp.ErrBrokerLost} {
		if errors.Is(err, transient) {
			return true
		}
	}
	_, ok := errors.AsType[*ServerError](err)
	return ok
}
