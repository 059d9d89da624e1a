package natsstore

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/natstest"
	"github.com/titanicmq/titanic/store"
)

// A server that is cut off from the others falls behind, and a leader does not know it at first.
func TestAServerThatLagsGivesNoStaleAnswer(t *testing.T) {
	for role, after := range map[string]int{"leader": 0, "follower": 1} {
		t.Run(role, func(t *testing.T) {
			t.Parallel() // its time goes in waiting
			servers, cfg := testkit.Must(natstest.StartRelayed(t.TempDir(), 3)), newConfig(1)
			t.Cleanup(servers.Stop)
			cfg.Servers = servers.Addresses()
			testkit.OK(t, open(t, cfg).Close())
			i := slices.Index(servers, testkit.Must(servers.Leader(testkit.Context(t), cfg.Name+"_0"))) + after
			lagging := servers[i%3]
			a := open(t, onlyAt(cfg, servers[(i+1)%3].Address))
			cfg.Timeout = 3 * time.Second // b will be waiting in vain
			b := open(t, onlyAt(cfg, lagging.Address))
			answered, closed, unseen := submit(t, a, store.Options{}, "x"), submit(t, a, store.Options{}, "x"), newJob(store.Options{}, "new")
			b.sees(closed, store.Ready, "")

			lagging.Isolate(true)
			testkit.Eventually(t, "the other two have taken the changes", func() bool {
				results := apply(a, unseen, store.Finish{Ref: answered, Reply: frame.Text("first")}, store.Close{ID: closed.ID})
				return !slices.ContainsFunc(results, func(r store.Result) bool { return r.Err != nil })
			})
			testkit.Equal(t, b.index.get(unseen.ID).Exists(), false)

			// All are asked at once, since the first that gets no answer makes later ones fail unasked.
			ask := func() (unavailable int) {
				var job store.Job
				var request, reply [][]byte
				var errs [3]error
				var asking sync.WaitGroup
				asking.Go(func() { _, request, errs[0] = b.Request(unseen.ID) })
				asking.Go(func() { job, reply, errs[1] = b.Reply(answered.ID) })
				asking.Go(func() { _, errs[2] = b.Job(closed.ID) })
				asking.Wait()
				for i, isRight := range []bool{
					errs[0] == nil && string(request[0]) == "new",
					errs[1] == nil && job.State == store.Done && string(reply[0]) == "first",
					errors.Is(errs[2], store.ErrUnknown),
				} {
					if errors.Is(errs[i], store.ErrUnavailable) {
						unavailable++
					} else if !isRight {
						t.Fatalf("question %d got a stale answer, with error %v", i, errs[i])
					}
				}
				return unavailable
			}
			testkit.Equal(t, ask(), 3)
			lagging.Isolate(false)
			testkit.Eventually(t, "the server has caught up", func() bool { return ask() == 0 })
			b.sees(answered, store.Done, "")
		})
	}
}

func TestMoreServersEachCarryAShare(t *testing.T) {
	t.Parallel() // its time goes in waiting
	const jobs = 500
	servers, cfg := startServers(t, 5, ""), newConfig(5)
	cfg.Servers = servers.Addresses()
	n, held := open(t, cfg), map[string]int{}
	for range jobs {
		sh := n.shardOf(submit(t, n, store.Options{}, "x").ID)
		held[sh.name]++
	}
	shares, js := map[string]int{}, direct(t, cfg)
	for stream, count := range held {
		testkit.Must(servers.Leader(testkit.Context(t), stream))
		group := testkit.Must(js.Stream(t.Context(), stream)).CachedInfo().Cluster
		shares[group.Leader] += count
		for _, replica := range group.Replicas {
			shares[replica.Name] += count
		}
	}
	t.Log(shares)
	for _, s := range servers {
		testkit.Equal(t, shares[s.Name] > 0 && shares[s.Name] < jobs, true)
	}
}

// Three of five servers are lost, so JetStream has no meta leader, while the stream keeps two of its three replicas.
func TestAStreamWithAMajorityServesWithoutAMetaLeader(t *testing.T) {
	t.Parallel() // its time goes in waiting
	servers, cfg := startServers(t, 5, ""), newConfig(1)
	cfg.Servers, cfg.Timeout = servers.Addresses(), 4*time.Second
	ctx, js := testkit.Context(t), direct(t, cfg)

	// The stream is as the first release made it.
	first := open(t, cfg)
	earlier, config := submit(t, first, store.Options{}, "earlier"), first.shards[0].info.Load().Config
	testkit.OK(t, first.Close())
	config.AllowDirect = false
	stream := testkit.Must(js.UpdateStream(ctx, config))
	a, b := open(t, cfg), open(t, cfg)

	// The replica that is lost is the one through which a follows the stream.
	testkit.Must(servers.Leader(ctx, config.Name))
	group := testkit.Must(stream.Info(ctx)).Cluster
	survivors := []string{group.Leader, group.Replicas[0].Name, group.Replicas[1].Name}
	for consumer := range stream.ListConsumers(ctx).Info() {
		if consumer.Config.Description == "titanic "+a.node && len(survivors) == 3 {
			survivors = slices.DeleteFunc(survivors, func(name string) bool { return name == consumer.Cluster.Leader })
		}
	}
	testkit.Equal(t, len(survivors), 2)
	for _, s := range servers {
		if !slices.Contains(survivors, s.Name) {
			s.Kill()
		}
	}
	testkit.Eventually(t, "the servers know that they have no meta leader", func() bool {
		asking, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, err := js.AccountInfo(asking)
		return errorCode(err) == codeNoLeader
	})

	// An election of the stream's leader may still be under way.
	succeeds := func(what string, try func() error) {
		testkit.Eventually(t, what, func() bool {
			err := try()
			if !errors.Is(err, store.ErrUnavailable) {
				testkit.OK(t, err)
			}
			return err == nil
		})
	}
	var body [][]byte
	succeeds("an earlier job is read", func() (err error) { _, body, err = b.Request(earlier.ID); return err })
	testkit.Frames(t, body, "earlier")
	job, leased := newJob(store.Options{Key: "k"}, "later"), store.Job{}
	succeeds("a job is submitted", func() error { return apply(b, job)[0].Err })
	a.sees(store.Ref{ID: job.ID}, store.Ready, "")
	succeeds("it is leased", func() (err error) { leased, body, err = a.Lease(ctx, a.index.get(job.ID).Ref); return err })
	testkit.Frames(t, body, "later")
	succeeds("it is finished", func() error { return apply(a, store.Finish{Ref: leased.Ref, Reply: frame.Text("reply")})[0].Err })
	succeeds("its reply is read", func() (err error) { _, body, err = b.Reply(job.ID); return err })
	testkit.Frames(t, body, "reply")
	succeeds("it is closed", func() error { return apply(b, store.Close{ID: job.ID})[0].Err })
	a.sees(leased.Ref, store.Closed, "")
	testkit.Eventually(t, "the status shows two replicas", func() bool {
		status := a.Status().Streams[0]
		return status.Current == 2 && slices.Contains(survivors, status.Leader)
	})
}
