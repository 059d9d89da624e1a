package tsp

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/titanicmq/titanic/internal/proto"
)

// Errors of a Client, to be tested with errors.Is. It also passes on those of
// mdp.Client.
var (
	// ErrPending means that the job has no outcome yet.
	ErrPending = errors.New("the job is pending")
	// ErrUnknown means that there is no such job, or that it was closed.
	ErrUnknown = errors.New("unknown job")
	// ErrNoTitanic means that the broker answers, but has no Titanic beside it.
	ErrNoTitanic = errors.New("no Titanic is registered")
	// ErrUnsupported means that the server has only the services of RFC 9.
	ErrUnsupported = errors.New("the server has only the services of RFC 9")
)

// A FailedError means that the job was given up. It is kept until it is closed
// or retried.
type FailedError struct {
	ID     ID
	Reason string
}

func (e *FailedError) Error() string { return fmt.Sprintf("job %s failed: %q", e.ID, e.Reason) }

// A RejectedError means that the call can never succeed as it is: status 400.
type RejectedError struct{ Cause string }

func (e *RejectedError) Error() string { return "rejected: " + e.Cause }

// A ServerError means that the call is worth trying again later: status 500.
type ServerError struct{ Cause string }

func (e *ServerError) Error() string { return "server error: " + e.Cause }

// storeIsAway reports whether a reply, or any in a batch, comes from a node that cannot
// reach its store. A titanic.request has no ID, so it must not be sent again for that.
func storeIsAway(service string, reply [][]byte) bool {
	says := func(reply [][]byte) bool { return string(reply[0]) == string(proto.Error)+" "+proto.Unavailable }
	if service == proto.Batch && len(reply) == 2 {
		replies, _ := proto.Unpack(reply[1]) // the caller will find the fault
		return slices.ContainsFunc(replies, says)
	}
	return service != proto.Request && says(reply)
}

// content returns what follows the status of a reply to a call about a job, or
// the error that the status stands for. To a poll with a well-formed UUID, 400
// can only mean that it is unknown, whatever text another server may add.
func content(service string, id ID, reply [][]byte) ([][]byte, error) {
	polled := service == proto.Reply || service == proto.Wait
	code, cause, _ := strings.Cut(string(reply[0]), " ")
	reason, failed := strings.CutPrefix(cause, proto.FailedPrefix)
	switch status := proto.Status(code); {
	case status == proto.OK:
		return reply[1:], nil
	case status == proto.Pending:
		return nil, ErrPending
	case status == proto.Unknown && (cause == "" || polled):
		return nil, ErrUnknown
	case status == proto.Unknown:
		return nil, &RejectedError{cause}
	case status == proto.Error && failed:
		return nil, &FailedError{id, reason}
	case status == proto.Error:
		return nil, &ServerError{cause}
	}
	return nil, fmt.Errorf("the server answered with %.40q, which is no TSP status", reply[0])
}
