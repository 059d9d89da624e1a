package main

import (
	"context"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/libzmq"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp/server"
)

// tryBinding binds the embedded broker's endpoints and releases them. The broker
// itself needs an open store, and no store should be made for a server that
// cannot listen.
func tryBinding(addresses []string) error {
	if len(addresses) == 0 {
		addresses = []string{mdp.DefaultEndpoint}
	}
	router, err := libzmq.Transport.NewRouter(nil)
	if err != nil {
		return err
	}
	defer router.Close()
	for _, address := range addresses {
		endpoint, err := transport.ParseBind(address)
		if err == nil && !isSocketFile(endpoint) {
			_, err = router.Bind(endpoint)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// isSocketFile reports whether binding would replace a socket, which may be in use.
func isSocketFile(endpoint transport.Endpoint) bool {
	path, isIPC := strings.CutPrefix(string(endpoint), "ipc://")
	info, err := os.Stat(path)
	return isIPC && err == nil && info.Mode().Type() == fs.ModeSocket
}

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
