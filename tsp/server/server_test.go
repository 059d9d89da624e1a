package server

import (
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
)

// The protocol is tested through the client in package tsp, and through the
// commands in package e2e.

func TestAttemptTimeoutDependsOnTheBroker(t *testing.T) {
	for want, cfg := range map[time.Duration]Config{
		10 * time.Minute: {Bind: []string{"127.0.0.1:0"}},
		30 * time.Second: {Broker: testkit.FreeEndpoint(t)},
	} {
		cfg.Store, cfg.Logger = testkit.Must(store.OpenMemory(store.Config{Size: 1 << 20})), testkit.Quiet
		s := testkit.Must(New(cfg))
		testkit.Go(t, s.Run)()
		testkit.OK(t, cfg.Store.Close())
		testkit.Equal(t, s.dispatcher.Timeout, want)
		testkit.Equal(t, s.dispatcher.MaxAttempts, 0)
	}
}
