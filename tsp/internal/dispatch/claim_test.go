package dispatch

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

var multiplexed = setup{multiplexed: true}

func (r *rig) KeepRunning(jobs []store.Ref) { r.Store.(store.RunningKeeper).KeepRunning(jobs) }
func (r *rig) Running() []store.Ref         { return r.Store.(store.RunningKeeper).Running() }

// claimOf has the worker of an earlier attempt claim it.
func (r *rig) claimOf(earlier *sent, claim delivery.Claim) *sent {
	synctest.Wait()
	s := &sent{label: earlier.label}
	if claim.Label, claim.Attempt = s.label, s; claim.Service == "" {
		claim.Service = "s"
	}
	r.claim(claim)
	synctest.Wait()
	return s
}

func (r *rig) attemptsOf(id uuid.UUID) int { return testkit.Must(r.Job(id)).Attempts }

func TestEachWayToEndAJobStopsItsAttemptAtOnce(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 3)
		cancelled, closed := r.submit("s", "cancelled", none), r.submit("s", "closed", none)
		r.submit("s", "limited", store.Options{Timeout: time.Second, MaxAttempts: 2})
		running := r.expect(0, "cancelled", "closed", "limited")
		testkit.Equal(t, running[0].label.Job, [16]byte(cancelled))
		testkit.Equal(t, running[0].label.Number, 1)
		for i, end := range []func(){
			func() { testkit.OK(t, r.apply(store.Cancel{ID: cancelled})) },
			func() { testkit.OK(t, r.apply(store.Close{ID: closed})) },
			func() { time.Sleep(time.Second) },
		} {
			testkit.Equal(t, running[i].stopped.Load(), false)
			end()
			synctest.Wait()
			testkit.Equal(t, running[i].stopped.Load(), true)
		}

		// The slots are taken until the worker has really stopped.
		r.expect(time.Minute)
		running[0].end(nil, delivery.ErrWithdrawn)
		testkit.Equal(t, r.expect(0, "limited")[0].label.Number, 2)
		testkit.Equal(t, r.cfg.Monitor.Attempts()[tsp.Lost], 0)
	})
}

func TestProgressRestartsTheServersTimeoutAndNotAJobsOwn(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 2)
		id, limited := r.submit("s", "a", none), r.submit("s", "b", store.Options{Timeout: time.Minute, MaxAttempts: 1})
		running := r.expect(0, "a", "b")
		for range 10 {
			time.Sleep(20 * time.Second)
			running[0].Progress(delivery.NewProgress(0.5, "half"))
			running[1].Progress(delivery.NewProgress(0.5, "half"))
		}
		r.is(limited, "failed no reply within 1m0s")
		testkit.Equal(t, r.attemptsOf(id), 0)
		testkit.Equal(t, r.cfg.Monitor.Progress(), map[tsp.ID]tsp.Progress{tsp.ID(id): {Fraction: 0.5, Text: "half"}})

		// The server's timeout stops nothing, since a late reply still wins.
		time.Sleep(31 * time.Second)
		testkit.Equal(t, r.attemptsOf(id), 1)
		testkit.Equal(t, running[0].stopped.Load(), false)
		testkit.Equal(t, len(r.cfg.Monitor.Progress()), 0)
	})
}

func TestTimeInABrokersQueueIsNoPartOfAnAttempt(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 1)
		id := r.submit("s", "x", store.Options{Timeout: time.Second, MaxAttempts: 1})
		queued := r.expect(0, "x")[0]
		queued.Waiting()
		time.Sleep(time.Hour)
		queued.Started()
		time.Sleep(999 * time.Millisecond)
		r.is(id, "ready")
		time.Sleep(time.Millisecond)
		r.is(id, "failed")
	})
}

func TestAWorkerKeepsItsReplyUntilThatIsStored(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 1)
		id := r.submit("s", "x", none)
		first := r.expect(0, "x")[0]
		resume := make(chan struct{})
		r.Apply([]store.Change{store.Configure{Service: "other", Edit: func(*store.Settings) { <-resume }}}, func([]store.Result) {})
		first.reply("y")
		testkit.Equal(t, first.released.Load(), false)
		close(resume)
		r.is(id, "done y")
		testkit.Equal(t, first.released.Load(), true)
	})
}

func TestAfterARestartOnlyTheJobsThatWereRunningWaitForClaims(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 3)
		claimed, finished := r.submit("s", "claimed", none), r.submit("s", "finished", none)
		r.submit("s", "unclaimed", none)
		before := r.expect(0, "claimed", "finished", "unclaimed")
		r.submit("s", "pending", none)
		r.workers("s", 0)
		r.restart()
		r.stop() // the list outlasts a server that has had no claims
		r.capacity["s"] = 4
		r.start()
		r.expect(0, "pending")
		time.Sleep(claimTime - time.Millisecond)
		running := r.claimOf(before[0], delivery.Claim{})
		r.claimOf(before[1], delivery.Claim{Finished: true}).reply("early")
		r.is(finished, "done early")
		r.expect(0)
		r.expect(time.Millisecond, "unclaimed")

		isRunning, _ := r.cfg.Monitor.Running(tsp.ID(claimed))
		testkit.Equal(t, isRunning, true)
		running.reply("late")
		r.is(claimed, "done late")
		testkit.Equal(t, r.attemptsOf(claimed), 1)
	})
}

func TestTheJobsOfPlainWorkersWaitForNoClaim(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		r.workers("s", 1)
		r.submit("s", "x", none)
		r.expect(0, "x")
		r.restart()
		r.expect(0, "x")[0].end(nil, delivery.ErrBrokerLost)
		r.expect(0, "x")
	})
}

func TestTheWaitForAClaimBeginsWhenABrokerIsBackAndKeepsTheLimit(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.configure(store.Settings{Limit: 1})
		r.workers("s", 2)
		id := r.submit("s", "long", store.Options{MaxAttempts: 1})
		r.submit("s", "next", none)
		running := r.expect(0, "long")[0]
		for range 2 * maxExcused {
			r.connected(false)
			running.end(nil, delivery.ErrBrokerLost)
			r.expect(time.Hour)
			r.connected(true)
			r.expect(claimTime / 2)
			running = r.claimOf(running, delivery.Claim{})
		}
		running.reply("y")
		r.is(id, "done y")
		r.expect(0, "next")
	})
}

func TestAClaimedAttemptKeepsItsJobsOwnTimeout(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 1)
		id := r.submit("s", "x", store.Options{Timeout: time.Minute, MaxAttempts: 1})
		first := r.expect(0, "x")[0]
		first.end(nil, delivery.ErrWorkerMoved)
		claimed := r.claimOf(first, delivery.Claim{Age: 59 * time.Second})
		time.Sleep(time.Second)
		r.is(id, "failed")
		testkit.Equal(t, claimed.stopped.Load(), true)
	})
}

func TestAnAttemptThatWasTakenForLostStandsInForTheNext(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 2)
		id := r.submit("s", "x", none)
		first := r.expect(0, "x")[0]
		first.end(nil, delivery.ErrWorkerLost)
		claimed := r.claimOf(first, delivery.Claim{})
		r.expect(10 * time.Second)
		claimed.reply("titanic.retry", "no luck")
		testkit.Equal(t, r.attemptsOf(id), 2)
		testkit.Equal(t, r.expect(time.Second, "x")[0].label.Number, 3)

		// A failure that was stored, and whose release was lost, does not count again.
		r.claimOf(&sent{label: delivery.Label{Job: id, Number: 2, Order: first.label.Order}}, delivery.Claim{Finished: true}).reply("titanic.retry", "no luck")
		testkit.Equal(t, r.attemptsOf(id), 2)
	})
}

func TestAReplyThatWasReadyInTimeCountsHoweverLongTheOutageWas(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 1)
		id := r.submit("s", "x", store.Options{Timeout: time.Second, MaxAttempts: 1})
		first := r.expect(0, "x")[0]
		first.end(nil, delivery.ErrBrokerLost)
		claimed := r.claimOf(first, delivery.Claim{Finished: true, Age: time.Hour})
		time.Sleep(time.Millisecond)
		claimed.reply("y")
		r.is(id, "done y")
	})
}

func TestAClaimReplacesItsOwnAttemptOnADeadConnection(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.configure(store.Settings{Limit: 1})
		r.workers("s", 2)
		id := r.submit("s", "x", store.Options{MaxAttempts: 1})
		r.submit("s", "next", none)
		first := r.expect(0, "x")[0]
		claimed := r.claimOf(first, delivery.Claim{})
		testkit.Equal(t, first.released.Load(), true)
		for range 5 {
			r.expect(20 * time.Second)
			claimed.Progress(delivery.NewProgress(0.5, ""))
		}
		claimed.reply("y")
		r.is(id, "done y")
		r.expect(0, "next")
	})
}

func TestAnAttemptPastTheServersTimeoutIsAwaitedToo(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 1)
		id := r.submit("s", "x", none)
		first := r.expect(0, "x")[0]
		r.expect(40 * time.Second)
		first.end(nil, delivery.ErrBrokerLost)
		r.expect(claimTime / 2)
		claimed := r.claimOf(first, delivery.Claim{})
		r.expect(claimTime)
		claimed.reply("y")
		r.is(id, "done y")
	})
}

func TestAFailureThatAWorkerStillKeepsDoesNotUndoARetry(t *testing.T) {
	for _, verdict := range []string{"titanic.retry", "titanic.fail"} {
		run(t, multiplexed, func(r *rig) {
			r.workers("s", 1)
			id := r.submit("s", "x", store.Options{MaxAttempts: 1})
			first := r.expect(0, "x")[0]
			first.reply(verdict, "no luck")
			r.is(id, "failed no luck")
			r.workers("s", 0)
			testkit.OK(t, r.apply(store.Retry{ID: id}))
			r.claimOf(first, delivery.Claim{Finished: true}).reply(verdict, "no luck")
			r.workers("s", 1)
			r.expect(0, "x")[0].reply("y")
			r.is(id, "done y")
		})
	}
}

func TestOfALateClaimAndANewAttemptOnlyTheClaimGoesOn(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 2)
		id := r.submit("s", "x", none)
		first := r.expect(0, "x")[0]
		first.end(nil, delivery.ErrBrokerLost)
		second := r.expect(claimTime, "x")[0]
		claimed := r.claimOf(first, delivery.Claim{})
		testkit.Equal(t, second.released.Load(), true)
		claimed.reply("from the claim")
		r.is(id, "done from the claim")
	})
}

// slowCluster makes a rig's store a shared one, whose leases and lookups wait for the test.
type slowCluster struct {
	*rig
	leases, lookups chan struct{}
}

func (slowCluster) Node() string        { return "here" }
func (slowCluster) Leased() []store.Job { return nil }
func (slowCluster) Offline() bool       { return false }

func (c slowCluster) Lease(_ context.Context, ref store.Ref) (store.Job, [][]byte, error) {
	<-c.leases
	return c.Request(ref.ID)
}

func (c slowCluster) Job(id uuid.UUID) (store.Job, error) {
	<-c.lookups
	return c.rig.Job(id)
}

func TestAClaimThatComesDuringALeaseIsNotStartedASecondTime(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		cluster := slowCluster{r, make(chan struct{}), make(chan struct{})}
		r.stop()
		r.cfg.Store = cluster
		r.start()
		r.workers("s", 2)
		id := r.submit("s", "x", none)
		label := delivery.Label{Job: id, Number: 1, Order: testkit.Must(r.Job(id)).Order}
		claimed := r.claimOf(&sent{label: label}, delivery.Claim{})
		close(cluster.leases)
		r.expect(0)
		close(cluster.lookups)
		r.expect(2 * claimTime)
		claimed.reply("y")
		r.is(id, "done y")
	})
}

func TestAClaimIsRefusedUnlessItsJobStillNeedsIt(t *testing.T) {
	run(t, multiplexed, func(r *rig) {
		r.workers("s", 3)
		cancelled, replaced, sound := r.submit("s", "a", none), r.submit("s", "b", none), r.submit("s", "c", none)
		before := r.expect(0, "a", "b", "c")
		r.workers("s", 0)
		for _, s := range before {
			s.end(nil, delivery.ErrBrokerLost)
		}
		testkit.OK(t, r.apply(store.Cancel{ID: cancelled}))
		testkit.OK(t, r.apply(store.Close{ID: replaced}))
		testkit.OK(t, r.apply(store.Submit{ID: replaced, Service: "s", Request: frame.Text("another")}))
		fromTheFuture := &sent{label: before[2].label}
		fromTheFuture.label.Number = 2
		for _, refused := range []*sent{
			r.claimOf(before[0], delivery.Claim{}), r.claimOf(before[1], delivery.Claim{}),
			r.claimOf(before[2], delivery.Claim{Service: "another"}), r.claimOf(fromTheFuture, delivery.Claim{}),
		} {
			testkit.Equal(t, [3]bool{refused.stopped.Load(), refused.released.Load(), refused.Listener == nil}, [3]bool{true, true, true})
		}
		r.is(sound, "ready")
	})
}
