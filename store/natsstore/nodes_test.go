package natsstore

import (
	"context"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
)

// blind makes a node's index take nothing more, as if it followed a replica that has stopped.
func (n node) blind() {
	n.index.update(func() {
		for i := range n.index.shards {
			n.index.shards[i].position = math.MaxUint64
		}
	})
}

// together makes one change on each node at once.
func together(nodes []node, change func(i int) store.Change) []store.Result {
	results := make([]store.Result, len(nodes))
	var all sync.WaitGroup
	for i, n := range nodes {
		all.Go(func() { results[i] = apply(n, change(i))[0] })
	}
	all.Wait()
	return results
}

func onlyWinner(t *testing.T, results []store.Result) (winner int) {
	t.Helper()
	winners := 0
	for i, r := range results {
		if testkit.OK(t, r.Err); r.Changed {
			winner, winners = i, winners+1
		}
	}
	testkit.Equal(t, winners, 1)
	return winner
}

func TestEachRaceBetweenNodesHasOneWinner(t *testing.T) {
	cfg := newConfig(2)
	nodes := []node{open(t, cfg), open(t, cfg), open(t, cfg)}
	for round := range 40 {
		results := together(nodes, func(int) store.Change { return newJob(store.Options{Key: fmt.Sprint(round)}, "x") })
		id := results[onlyWinner(t, results)].ID
		for _, r := range results {
			testkit.Equal(t, r.ID, id)
		}
		ref := testkit.Must(nodes[0].Job(id)).Ref

		var leases atomic.Int64
		var all sync.WaitGroup
		for _, n := range nodes {
			n.sees(ref, store.Ready, "")
		}
		for _, n := range nodes {
			all.Go(func() {
				if _, _, err := n.Lease(t.Context(), ref); err == nil {
					leases.Add(1)
				}
			})
		}
		all.Wait()
		testkit.Equal(t, leases.Load(), 1)

		winner := onlyWinner(t, together(nodes, func(i int) store.Change { return store.Finish{Ref: ref, Reply: frame.Text(fmt.Sprint(i))} }))
		for _, n := range nodes {
			_, reply, err := n.Reply(id)
			testkit.OK(t, err)
			testkit.Frames(t, reply, fmt.Sprint(winner))
		}
		together(nodes, func(int) store.Change {
			return store.Configure{Service: "s", Edit: func(s *store.Settings) { s.Limit++ }}
		})
	}
	fresh := open(t, cfg)
	testkit.Equal(t, testkit.Must(fresh.Settings("s")).Limit, 40*len(nodes))
	testkit.Equal(t, testkit.Must(fresh.Census()), map[string]store.Counts{"s": {Done: 40}})
}

func TestANodeThatLagsGivesNoStaleAnswer(t *testing.T) {
	cfg := newConfig(1)
	a, b := open(t, cfg), open(t, cfg)
	answered, closed, closedHere := submit(t, a, store.Options{}, "x"), submit(t, a, store.Options{}, "x"), submit(t, a, store.Options{}, "x")
	must(t, a, store.Cancel{ID: closedHere.ID})
	b.sees(closedHere, store.Failed, "")
	b.blind()
	unseen := submit(t, a, store.Options{}, "new")
	must(t, a, store.Finish{Ref: answered, Reply: frame.Text("first")}, store.Close{ID: closed.ID}, store.Retry{ID: closedHere.ID})

	_, request, err := b.Request(unseen.ID)
	testkit.OK(t, err)
	testkit.Frames(t, request, "new")
	must(t, b, store.Finish{Ref: answered, Reply: frame.Text("second")}, store.Finish{Ref: closed, Reply: frame.Text("late")})
	_, reply, err := b.Reply(answered.ID)
	testkit.OK(t, err)
	testkit.Frames(t, reply, "first")
	_, err = b.Job(closed.ID)
	testkit.Is(t, err, store.ErrUnknown)
	testkit.Equal(t, apply(b, store.Cancel{ID: closedHere.ID}, store.Close{ID: unseen.ID}), []store.Result{{ID: closedHere.ID, Changed: true}, {ID: unseen.ID, Changed: true}})
}

func TestALateSubmitBringsNoClosedJobBack(t *testing.T) {
	cfg := newConfig(1)
	cfg.KeyWindow = time.Nanosecond
	a, b := open(t, cfg), open(t, cfg)
	for _, key := range []string{"", "soon forgotten"} {
		job := newJob(store.Options{Key: key}, "x")
		must(t, a, job, store.Close{ID: job.ID}, store.Advance{ID: job.ID})
		testkit.Is(t, apply(b, job)[0].Err, store.ErrConflict)
		_, err := a.Job(job.ID)
		testkit.Is(t, err, store.ErrUnknown)
		job.Request = frame.Text("another")
		must(t, b, job)
	}
}

func TestASubmitThatStallsBetweenItsKeyAndItsJob(t *testing.T) {
	cfg := newConfig(2)
	cfg.Timeout = 4 * time.Second
	b := open(t, cfg)
	var stall sync.RWMutex
	cfg.OnSync = func(time.Duration) {
		stall.RLock()
		defer stall.RUnlock()
	}
	a, first, second := open(t, cfg), newJob(store.Options{Key: "k"}, "x"), newJob(store.Options{Key: "k"}, "x")
	stall.Lock()
	resume := sync.OnceFunc(stall.Unlock)
	defer resume()
	done := make(chan store.Result, 1)
	a.Apply([]store.Change{first}, func(results []store.Result) { done <- results[0] })
	testkit.Eventually(t, "the key is claimed", func() bool {
		k := b.unreadKey("s", "k")
		return k.read() == nil && k.reservedFor.Valid
	})
	testkit.Equal(t, apply(b, second)[0], store.Result{ID: second.ID, Changed: true})
	resume()
	testkit.Equal(t, testkit.Receive(t, done), store.Result{ID: second.ID})
	_, err := b.Job(first.ID)
	testkit.Is(t, err, store.ErrUnknown)
}

func TestLeases(t *testing.T) {
	cfg := newConfig(1)
	a, b := open(t, cfg), open(t, cfg)
	lease := func(ctx context.Context, n node, ref store.Ref) {
		t.Helper()
		n.sees(ref, store.Ready, "")
		_, request, err := n.Lease(ctx, ref)
		testkit.OK(t, err)
		testkit.Frames(t, request, "x")
	}
	ref := submit(t, a, store.Options{}, "x")
	ctx, end := context.WithCancel(t.Context())
	lease(ctx, a, ref)
	_, _, err := b.Lease(t.Context(), ref)
	testkit.Is(t, err, store.ErrConflict)
	testkit.Equal(t, apply(b, store.Postpone{Ref: ref})[0], store.Result{ID: ref.ID})
	for range maxMissedHeartbeats { // each writes heartbeats out of turn
		testkit.Must(b.Inventory())
		testkit.Equal(t, len(b.Leased()), 1)
	}
	end()
	b.sees(ref, store.Ready, "")

	// This is what a lease leaves whose write timed out, and arrived.
	testkit.OK(t, a.withItem(ref.ID, func(v *version) error { return v.amend(&v.Item, a.node) }))
	testkit.Eventually(t, "it is given back", func() bool { return testkit.Must(b.Job(ref.ID)).Node == "" })

	lease(t.Context(), a, ref)
	b.sees(ref, store.Ready, a.node)
	testkit.OK(t, a.Close())
	lease(t.Context(), b, ref)

	c := open(t, cfg)
	c.sees(ref, store.Ready, b.node)
	b.crash()
	lease(t.Context(), c, ref)
	testkit.Equal(t, c.Status().Nodes, []string{c.node})
}

func TestATTLLetsAnotherNodesAttemptFinish(t *testing.T) {
	cfg := newConfig(1)
	a := open(t, cfg)
	cfg.Clock = func() time.Time { return time.Now().Add(2 * time.Hour) }
	b, ref := open(t, cfg), submit(t, a, store.Options{Expires: time.Now().Add(time.Hour)}, "x")
	ctx, end := context.WithCancel(t.Context())
	_, _, err := a.Lease(ctx, ref)
	testkit.OK(t, err)
	testkit.Equal(t, apply(b, store.Advance{ID: ref.ID})[0].Changed, false)
	b.sees(ref, store.Ready, a.node)
	end()
	b.sees(ref, store.Ready, "")
	testkit.Equal(t, apply(b, store.Advance{ID: ref.ID})[0].Changed, true)
}

func TestANodeThatMissedTombstonesReadsAgain(t *testing.T) {
	cfg := newConfig(1)
	cfg.tombstoneLife = 3 * time.Second
	a, link := open(t, cfg), newRelay(t, cluster[0].Address)
	var log testkit.Log
	away := onlyAt(cfg, link.Address)
	away.Timeout, away.Logger = 2*time.Second, log.Logger()
	b, gone, kept := open(t, away), submit(t, a, store.Options{}, "x"), submit(t, a, store.Options{}, "x")
	b.sees(kept, store.Ready, "")
	link.Cut(true)
	must(t, a, store.Close{ID: gone.ID})
	testkit.Eventually(t, "the tombstone has expired", func() bool { return testkit.Must(a.fetch(gone.ID)).seq == 0 })
	link.Cut(false)
	log.Await(t, "reads a stream again")
	testkit.Eventually(t, "the closed job has left the lists", func() bool { return testkit.Must(b.Census())["s"] == store.Counts{Ready: 1} })
	b.sees(kept, store.Ready, "")
}

// While a backlog is read, a live node's heartbeat keeps moving to the stream's end.
func TestALiveNodeIsFoundBehindABacklog(t *testing.T) {
	t.Parallel() // its time goes in waiting
	cfg, link := newConfig(1), newRelay(t, cluster[0].Address)
	a, jobs := open(t, cfg), make([]store.Change, 3*followBuffer)
	for i := range jobs {
		jobs[i] = newJob(store.Options{}, "x")
	}
	must(t, a, jobs...)
	stop := testkit.Go(t, func(ctx context.Context) error {
		for backoff.Sleep(ctx, 5*time.Millisecond) {
			apply(a, newJob(store.Options{}, "x"))
		}
		return nil
	})
	link.Rate.Store(1 << 20)
	b := open(t, onlyAt(cfg, link.Address))
	testkit.Equal(t, testkit.Must(b.OtherNodes(t.Context())), []string{a.node})
	stop()
	a.crash()
	testkit.Equal(t, testkit.Must(b.OtherNodes(t.Context())), []string{})
}
