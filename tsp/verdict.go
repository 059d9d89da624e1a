package tsp

import (
	"errors"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/internal/proto"
)

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }

// Permanent marks an error as one that a retry cannot fix. When a function given to
// Handle returns such an error, the job fails at once. Permanent(nil) is nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanentError{err}
}

type delayedError struct {
	error
	delay time.Duration
}

func (e delayedError) Unwrap() error { return e.error }

// RetryAfter marks an error as one after which the job is to wait for the given time, instead of
// its backoff. The attempt counts like any that has failed. RetryAfter(delay, nil) is nil.
func RetryAfter(delay time.Duration, err error) error {
	if err == nil {
		return nil
	}
	return delayedError{err, max(0, delay)}
}

type snoozeError struct{ delay time.Duration }

func (e snoozeError) Error() string { return fmt.Sprint("snoozed for ", e.delay) }

// Snooze returns the error with which a function given to Handle puts its job off. The job runs
// again after the delay, and the attempt does not count.
func Snooze(delay time.Duration) error { return snoozeError{max(0, delay)} }

// verdictOf returns the reply that reports a handler's error.
func verdictOf(err error) [][]byte {
	if _, permanent := errors.AsType[permanentError](err); permanent {
		return proto.GiveUp.Because(err.Error())
	}
	if snooze, ok := errors.AsType[snoozeError](err); ok {
		return proto.Snooze.After(snooze.delay, err.Error())
	}
	if delayed, ok := errors.AsType[delayedError](err); ok {
		return proto.Delay.After(delayed.delay, err.Error())
	}
	return proto.TryAgain.Because(err.Error())
}
