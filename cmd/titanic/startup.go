package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/tsp/server"
)

// awaitReachable waits until clients can reach the server, and logs why they
// cannot after a second and then every minute. It returns false if ctx ends first.
func awaitReachable(ctx context.Context, titanic *server.Server) bool {
	pauses := backoff.Policy{First: time.Millisecond, Cap: 100 * time.Millisecond}
	nextWarning := time.Now().Add(time.Second)
	reachable := pauses.Retry(ctx, func() bool {
		err := titanic.Reachable()
		if err != nil && time.Now().After(nextWarning) {
			slog.Warn("clients cannot reach this server yet", "cause", err)
			nextWarning = time.Now().Add(time.Minute)
		}
		return err == nil
	})
	return reachable && ctx.Err() == nil
}
