package tsp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
)

// An Attempt is one run of a job, as its worker sees it.
type Attempt struct {
	Request [][]byte
	// ID and Number are zero unless the service's Settings have Identify on.
	// Number starts at 1. It repeats if Titanic stopped during an attempt.
	ID     ID
	Number int
}

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }

// Permanent marks an error as one that no retry can mend.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanentError{err}
}

// Handle makes the Handler of an mdp.Worker whose failures reach Titanic with
// their reason. After an error or a panic the job is retried; after an error
// from Permanent it fails at once.
func Handle(work func(context.Context, Attempt) (reply [][]byte, err error)) mdp.Handler {
	return func(ctx context.Context, request [][]byte) (reply [][]byte, err error) {
		defer func() {
			if p := recover(); p != nil {
				slog.Error("a job's handler panicked", "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
				reply, err = proto.TryAgain.Because(fmt.Sprint("panic: ", p)), nil
			}
		}()
		reply, err = work(ctx, readAttempt(request))
		if _, permanent := errors.AsType[permanentError](err); permanent {
			return proto.GiveUp.Because(err.Error()), nil
		}
		if err != nil {
			return proto.TryAgain.Because(err.Error()), nil
		}
		return proto.Escape(reply), nil
	}
}

func readAttempt(frames [][]byte) Attempt {
	if text, number, request, ok := proto.ReadIdentity(frames); ok {
		if id, err := ParseID(text); err == nil {
			return Attempt{request, id, number}
		}
	}
	return Attempt{Request: frames}
}
