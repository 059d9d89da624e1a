package natsstore

import (
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
)

func refused(t *testing.T, cfg Config, want string) {
	t.Helper()
	_, err := Open(testkit.Context(t), cfg)
	testkit.Contains(t, fmt.Sprint(err), want)
}

func TestJobsAreSpreadOverReplicatedStreams(t *testing.T) {
	cfg := newConfig(3)
	n, js := open(t, cfg), direct(t, cfg)
	var jobs, closes []store.Change
	for range 300 {
		job := newJob(store.Options{}, "x")
		jobs, closes = append(jobs, job), append(closes, store.Close{ID: job.ID})
	}
	must(t, n, jobs...)
	for _, sh := range n.shards {
		info := testkit.Must(js.Stream(t.Context(), sh.name)).CachedInfo()
		testkit.Equal(t, info.Config.Replicas == 3 && info.State.Msgs > 30, true)
	}
	must(t, n, closes...)
	testkit.Eventually(t, "nothing is left in memory", func() bool {
		n.index.mu.RLock()
		defer n.index.mu.RUnlock()
		return len(n.index.slots) == 0 && n.index.bytes.Load() == 0
	})
}

func TestNothingIsLeftOfAForgottenJob(t *testing.T) {
	cfg := newConfig(1)
	cfg.tombstoneLife, cfg.KeyWindow = time.Second, time.Nanosecond
	n := open(t, cfg)
	ref := submit(t, n, store.Options{Key: "k"}, "x")
	must(t, n, store.Close{ID: ref.ID}, store.Advance{ID: ref.ID})
	stream := testkit.Must(direct(t, cfg).Stream(t.Context(), cfg.Name+"_0"))
	testkit.Eventually(t, "only a heartbeat and a probe remain", func() bool { return testkit.Must(stream.Info(t.Context())).State.Msgs == 2 })
}

func TestStreamsThatWouldLoseJobsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*jetstream.StreamConfig){
		"max_age":            func(c *jetstream.StreamConfig) { c.MaxAge = time.Hour },
		"max_msgs: -1":       func(c *jetstream.StreamConfig) { c.MaxMsgs = 1000 },
		`format version "2"`: func(c *jetstream.StreamConfig) { c.Metadata[formatKey] = "2" },
		"is not Titanic's":   func(c *jetstream.StreamConfig) { c.Metadata = nil },
	} {
		cfg := newConfig(1)
		n := open(t, cfg)
		testkit.OK(t, n.Close())
		config := n.shards[0].info.Load().Config
		spoil(&config)
		testkit.Must(direct(t, cfg).UpdateStream(t.Context(), config))
		refused(t, cfg, want)
	}
	for _, lost := range []string{"_0", "_1"} {
		cfg := newConfig(2)
		testkit.OK(t, open(t, cfg).Close())
		testkit.OK(t, direct(t, cfg).DeleteStream(t.Context(), cfg.Name+lost))
		refused(t, cfg, cfg.Name+lost+" is missing")
	}
	testkit.Contains(t, fmt.Sprint(checkServer("2.9.10", 1<<20, 0)), "too old")
	testkit.OK(t, checkServer("3.0.0-beta", 1<<20, 0))
}

func TestANodeStopsIfItsStreamIsReplaced(t *testing.T) {
	cfg := newConfig(1)
	cfg.Timeout = 2 * time.Second
	n, js := open(t, cfg), direct(t, cfg)
	for range 50 {
		submit(t, n, store.Options{}, "x")
	}
	testkit.OK(t, js.DeleteStream(t.Context(), cfg.Name+"_0"))
	testkit.Must(js.CreateStream(t.Context(), n.shards[0].info.Load().Config))
	testkit.Receive(t, n.Done())
	testkit.Contains(t, fmt.Sprint(n.Close()), "it was replaced")
}

func TestAFullServerRefusesSubmitsAndLosesNothing(t *testing.T) {
	cfg := newConfig(1)
	cfg.Servers, cfg.Replicas = startServers(t, 1, "accounts { A { jetstream { max_file: 1MB }, users: [{user: a}] } }\nno_auth_user: a\n").Addresses(), 1
	n, body := open(t, cfg), string(make([]byte, 300<<10))
	refs := []store.Ref{submit(t, n, store.Options{}, body), submit(t, n, store.Options{}, body), submit(t, n, store.Options{}, body)}
	testkit.Is(t, apply(n, newJob(store.Options{}, body))[0].Err, store.ErrFull)
	must(t, n, store.Close{ID: refs[0].ID})
	submit(t, n, store.Options{}, body)
	testkit.Equal(t, testkit.Must(n.Census())["s"].Ready, 3)
}
