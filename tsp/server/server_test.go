package server

import (
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/store"
)

// The protocol is tested through the client in package tsp, and through the
// commands in package e2e.

func TestAttemptTimeoutDependsOnTheBroker(t *testing.T) {
	for want, cfg := range map[time.Duration]Config{
		10 * time.Minute: {Bind: []string{"127.0.0.1:0"}},
		30 * time.Second: {Brokers: []string{testkit.FreeEndpoint()}},
	} {
		cfg.Store, cfg.Logger = testkit.Must(store.OpenMemory(store.Config{Size: 1 << 20})), testkit.Quiet
		s := testkit.Must(New(cfg))
		testkit.Go(t, s.Run)()
		testkit.OK(t, cfg.Store.Close())
		testkit.Equal(t, s.dispatcher.Timeout, want)
		testkit.Equal(t, s.dispatcher.MaxAttempts, 0)
	}
}

func TestBrokerServesWhileTheStoreIsStuck(t *testing.T) {
	jobs := testkit.Must(store.OpenMemory(store.Config{Size: 1 << 20}))
	t.Cleanup(func() { testkit.OK(t, jobs.Close()) })
	stuck, release := make(chan struct{}), make(chan struct{})
	jobs.Watch(func(store.Event) {
		close(stuck)
		<-release
	})
	s := testkit.Must(New(Config{Store: jobs, Bind: []string{"127.0.0.1:0"}, Logger: testkit.Quiet}))
	testkit.Go(t, s.Run)
	client := testkit.Must(mdp.NewClient(mdp.ClientConfig{Brokers: []string{s.Endpoints()[0]}, Timeout: testkit.Patience, Tries: 1}))
	defer client.Close()

	acknowledged := make(chan [][]byte)
	go func() {
		reply, _ := client.Call(t.Context(), "titanic.request", []byte("s"), []byte("body"))
		acknowledged <- reply
	}()
	testkit.Receive(t, stuck)
	present, err := client.Present(t.Context(), "titanic.request")
	close(release)
	testkit.OK(t, err)
	testkit.Equal(t, present, true)
	testkit.Frames(t, testkit.Receive(t, acknowledged)[:1], "200")
}
