package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os/exec"
	"strconv"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/child"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

// exitDataError is EX_DATAERR of sysexits.h: the input was wrong.
const exitDataError = 65

// The variables in which a command finds its job. No flag may be named so that it reads one,
// since the command may itself run ticlient.
const (
	jobIDVariable      = "TITANIC_JOB_ID"
	jobAttemptVariable = "TITANIC_JOB_ATTEMPT"
	jobHeadersVariable = "TITANIC_JOB_HEADERS"
)

type attemptFunc = func(context.Context, tsp.Attempt) ([][]byte, error)

// runner returns the function that runs the command of work for one attempt.
func runner(cleaner *child.Cleaner, command []string, timeout time.Duration) attemptFunc {
	return func(ctx context.Context, attempt tsp.Attempt) ([][]byte, error) {
		if timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeoutCause(ctx, timeout, fmt.Errorf("the command ran longer than %s", timeout))
			defer cancel()
		}
		env, log := []string{jobHeadersVariable + "=" + attempt.Headers.String()}, slog.Default()
		if attempt.Number > 0 {
			env = append(env, jobIDVariable+"="+attempt.ID.String(), jobAttemptVariable+"="+strconv.Itoa(attempt.Number))
			log = log.With("job", attempt.ID.String(), "attempt", attempt.Number)
		}
		said, err := cleaner.Run(ctx, child.Command{
			Args: command, Env: env, Stdin: bytes.Join(attempt.Request, nil), Stderr: cmdline.ChildStderr(),
			Progress: func(fraction float64, text string) { tsp.ReportProgress(ctx, fraction, text) },
		})
		if err := verdict(log, &said, err); err != nil {
			return nil, err
		}
		return [][]byte{said.Stdout}, nil
	}
}

// verdict returns the error that tells the server how a command ended, or nil if its job is done.
func verdict(log *slog.Logger, said *child.Output, err error) error {
	exit, exited := errors.AsType[*exec.ExitError](err)
	permanent := exited && exit.ExitCode() == exitDataError || errors.Is(err, child.ErrTooMuchOutput)
	switch {
	case errors.Is(err, mdp.ErrWithdrawn):
		log.Info("the command was stopped, since its job was cancelled, closed or timed out")
		return err
	case errors.Is(err, context.Canceled):
		log.Info("the command was stopped, since the worker is stopping")
		return err
	case said.Delays.Err != nil && err != nil:
		err = fmt.Errorf("%w; %w", said.Delays.Err, err)
	case said.Delays.Err != nil:
		err = said.Delays.Err
	case said.Delays.Snooze != nil && !permanent:
		log.Debug("the command snoozed its job", "delay", *said.Delays.Snooze)
		return tsp.Snooze(*said.Delays.Snooze)
	case err == nil:
		return nil
	}
	log.Warn("the command failed", "error", err)
	if said.StderrTail != "" {
		err = fmt.Errorf("%w: %s", err, said.StderrTail)
	}
	switch {
	case permanent:
		return tsp.Permanent(err)
	case said.Delays.RetryAfter != nil:
		return tsp.RetryAfter(*said.Delays.RetryAfter, err)
	}
	return err
}
