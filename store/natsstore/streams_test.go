package natsstore

import (
	"crypto/rand"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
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
		return len(n.index.items) == 0 && n.index.bytes.Load() == 0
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
		`format version "3"`: func(c *jetstream.StreamConfig) { c.Metadata[formatKey] = "3" },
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

func TestANodeStopsIfItsStreamGoesBack(t *testing.T) {
	cfg := newConfig(1)
	cfg.Timeout = 2 * time.Second
	n, js := open(t, cfg), direct(t, cfg)
	for range 50 {
		submit(t, n, store.Options{}, "x")
	}
	testkit.OK(t, js.DeleteStream(t.Context(), cfg.Name+"_0"))
	testkit.Must(js.CreateStream(t.Context(), n.shards[0].info.Load().Config))
	// The index is past the place that this job would get, and would never have it.
	testkit.Equal(t, apply(n, newJob(store.Options{}, "x"))[0].Err != nil, true)
	testkit.Receive(t, n.Done())
	testkit.Contains(t, fmt.Sprint(n.Close()), "went back")
}

func TestANodeStopsIfItsStreamIsReplacedByALongerOne(t *testing.T) {
	cfg := newConfig(1)
	cfg.Timeout = 2 * time.Second
	n, js := open(t, cfg), direct(t, cfg)
	config := n.shards[0].info.Load().Config
	config.FirstSeq, config.Metadata = 1e6, map[string]string{identityKey: "another"}
	testkit.OK(t, js.DeleteStream(t.Context(), config.Name))
	testkit.Must(js.CreateStream(t.Context(), config))
	testkit.Receive(t, n.Done())
	testkit.Contains(t, fmt.Sprint(n.Close()), "not the one that was opened")
}

func TestATiersLimitIsForEachReplica(t *testing.T) {
	limited := jetstream.Tier{Limits: jetstream.AccountLimits{MaxStore: 900}}
	for want, account := range map[int64]jetstream.AccountInfo{300: {Tier: limited}, 900: {Tiers: map[string]jetstream.Tier{"R3": limited}}} {
		limit, isLimited := replicaLimit(&account, 3)
		testkit.Equal(t, isLimited && limit == want, true)
	}
}

func TestJobsStayUnderTheAccountsLimit(t *testing.T) {
	cfg := newConfig(1)
	cfg.Servers, cfg.Replicas = startServers(t, 1, "accounts { A { jetstream { max_file: 200KB }, users: [{user: a}] } }\nno_auth_user: a\n").Addresses(), 1
	n, closes := open(t, cfg), []store.Change{}
	for range 1000 {
		r := apply(n, newJob(store.Options{}, string(make([]byte, 500))))[0]
		if r.Err != nil {
			testkit.Equal(t, r.Err, store.ErrFull)
			break
		}
		closes = append(closes, store.Close{ID: r.ID})
	}
	testkit.Equal(t, n.Status().Full, true)
	must(t, n, closes...)
	testkit.Equal(t, n.Status().Full, false)
	submit(t, n, store.Options{}, "x")
	cfg.MaxSize = 200 << 10
	refused(t, cfg, "lower --max-size to 102400")
}

// A server that was killed reads its blocks again, with the messages that later ones had replaced.
func TestClosedJobsStayClosedWhenEveryServerIsKilled(t *testing.T) {
	for _, replicas := range []int{1, 3} {
		t.Run(fmt.Sprint(replicas, " replicas"), func(t *testing.T) {
			servers, cfg := startServers(t, replicas, ""), newConfig(1)
			cfg.Servers, cfg.Replicas, cfg.Timeout, cfg.tombstoneLife = servers.Addresses(), replicas, 4*time.Second, time.Second
			n, want := open(t, cfg), []store.Ref{}
			// Enough is written for a snapshot, so that a replay of the Raft log does not hide the matter.
			for i := range 40 {
				body := make([]byte, 300<<10)
				rand.Read(body)
				ref := submit(t, n, store.Options{}, string(body))
				if must(t, n, store.Postpone{Ref: ref}); i%2 == 0 {
					want = append(want, ref)
				} else {
					must(t, n, store.Close{ID: ref.ID})
				}
			}
			last, sh := &nats.Msg{Subject: n.shards[0].prefix + "last", Header: expiring(nats.Header{}, 2*time.Second)}, n.shards[0]
			testkit.Must(sh.publish(last))
			testkit.Eventually(t, "tombstones have had time to expire", func() bool { return testkit.Must(sh.last(last.Subject)).Sequence == 0 })
			testkit.OK(t, n.Close())
			servers.Stop()
			for _, server := range servers {
				testkit.OK(t, server.Start())
			}
			testkit.Equal(t, testkit.Must(open(t, cfg).Inventory()), want)
		})
	}
}
