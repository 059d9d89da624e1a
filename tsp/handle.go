package tsp

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
)

// An Attempt is one run of a job, as its worker sees it.
type Attempt struct {
	// Request is the job's request, as it was submitted.
	Request [][]byte
	// ID is the job's UUID, and Number counts its attempts from 1. A multiplexed worker
	// always has them. For any other they are zero, unless Identify is on in the service's
	// Settings. A Number is used again for an attempt that was not counted, such as one
	// whose worker was stopped.
	ID     ID
	Number int
	// Headers are those of the job's Options. Only a multiplexed worker gets them.
	Headers Headers
}

// Handle turns a function into the Handler of an mdp.Worker, and reports the function's
// failures to Titanic with their reason. If the function returns an error or panics,
// the job is retried while it has attempts left. An error from Permanent, RetryAfter or
// Snooze has another effect.
//
// The function's context ends when its job is cancelled or closed, or passes its own Timeout.
// mdp.Handler has the details.
func Handle(work func(context.Context, Attempt) (reply [][]byte, err error)) mdp.Handler {
	return func(ctx context.Context, request [][]byte) (reply [][]byte, err error) {
		defer func() {
			if p := recover(); p != nil {
				slog.Error("a job's handler panicked", "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
				reply, err = proto.TryAgain.Because(fmt.Sprint("panic: ", p)), nil
			}
		}()
		reply, err = work(ctx, readAttempt(ctx, request))
		if err != nil {
			return verdictOf(err), nil
		}
		return proto.Escape(reply), nil
	}
}

func readAttempt(ctx context.Context, frames [][]byte) Attempt {
	known := Attempt{Request: frames}
	if running := delivery.RunningIn(ctx); running != nil {
		label := running.Label()
		known.ID, known.Number, known.Headers = label.Job, int(label.Number), Headers{object: label.Headers}
	}
	if text, number, request, ok := proto.ReadIdentity(frames); ok {
		// Frames that name another job are part of the request.
		if id, err := ParseID(text); err == nil && (known.Number == 0 || id == known.ID) {
			return Attempt{request, id, number, known.Headers}
		}
	}
	return known
}

// ReportProgress says how far a job has come, from within its handler and with that handler's
// context. The fraction is from 0 to 1, and the text is cut to 255 bytes. A report also restarts
// the server's default timeout for the attempt, but not the job's own.
//
// It never waits, and can be called as often as is convenient: at most ten reports a second are
// sent. It does nothing unless the worker is multiplexed.
func ReportProgress(ctx context.Context, fraction float64, text string) {
	if running := delivery.RunningIn(ctx); running != nil {
		running.Report(delivery.NewProgress(fraction, text))
	}
}
