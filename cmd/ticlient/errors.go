package main

import (
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

func isOutage(err error) bool { return tsp.IsTransient(err) && !errors.Is(err, tsp.ErrPending) }

// wasNotSent reports whether a call that failed is certain not to have reached a
// Titanic.
func wasNotSent(err error) bool {
	return errors.Is(err, mdp.ErrNoBroker) || errors.Is(err, tsp.ErrNoTitanic) || errors.Is(err, tsp.ErrUnsupported)
}

// wasRefused reports whether the server answered that it did not make a change.
func wasRefused(err error) bool {
	if failure, ok := errors.AsType[*tsp.ServerError](err); ok {
		return failure.Cause != proto.Unavailable
	}
	_, rejected := errors.AsType[*tsp.RejectedError](err)
	return rejected
}

// A stopError names the job or the line at which a command stopped.
type stopError struct {
	place string
	err   error
}

func atLine(number int, err error) error { return stopError{fmt.Sprint("line ", number), err} }

func (e stopError) Error() string { return e.place + ": " + e.err.Error() }

func (e stopError) Unwrap() error { return e.err }

// placeOf returns the job or line that err names, as the prefix of a message, or "" if
// it names none.
func placeOf(err error) string {
	if stop, ok := errors.AsType[stopError](err); ok {
		return stop.place + ": "
	}
	return ""
}

func asUsage(err error) error {
	if err == nil {
		return nil
	}
	return cmdline.Exit(cmdline.ExitUsage, err)
}
