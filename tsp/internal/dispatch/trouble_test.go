package dispatch

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
)

func bothLinks(t *testing.T, test func(*testing.T, *rig)) {
	for name, lossy := range map[string]bool{"exact": false, "lossy": true} {
		t.Run(name, func(t *testing.T) { run(t, setup{lossy: lossy}, func(r *rig) { test(r.t, r) }) })
	}
}

// next waits for one attempt.
func (r *rig) next() *sent {
	r.t.Helper()
	for range 100_000 {
		if taken := r.take(); len(taken) > 0 {
			testkit.Equal(r.t, len(taken), 1)
			return taken[0]
		}
		time.Sleep(10 * time.Millisecond)
	}
	r.t.Fatal("nothing was sent")
	return nil
}

func (r *rig) overdue(want int) {
	r.t.Helper()
	synctest.Wait()
	_, overdue := r.cfg.Monitor.Open()
	testkit.Equal(r.t, len(overdue["s"]), want)
}

func TestASoundJobRunsWithinARoundOfFailingOnes(t *testing.T) {
	bothLinks(t, func(t *testing.T, r *rig) {
		const failing = 20
		for range failing {
			r.submit("s", "fails", none)
		}
		r.workers("s", 1)
		fail := func(s *sent) {
			time.Sleep(2 * time.Second)
			s.reply("titanic.retry", "no")
		}
		for range 3 * failing {
			fail(r.next())
		}
		r.submit("s", "sound", none)
		for before, s := 0, r.next(); s.body != "sound"; before, s = before+1, r.next() {
			testkit.Equal(t, before < failing, true)
			fail(s)
		}
	})
}

func TestJobsThatNeverAnswerLeaveOthersATurn(t *testing.T) {
	run(t, setup{lossy: true}, func(r *rig) {
		for _, body := range []string{"hangs", "sound"} {
			r.submit("s", body, none)
		}
		r.workers("s", 1)
		r.expect(time.Minute, "hangs", "sound")
	})
}

func TestAnOverdueAttemptKeepsItsPlaceUntilItsWorkerAnswers(t *testing.T) {
	bothLinks(t, func(_ *testing.T, r *rig) {
		r.configure(store.Settings{Limit: 1})
		r.workers("s", 4)
		for _, attempts := range []int{1, 2} { // the first job fails for good, and the second is due again
			r.submit("s", fmt.Sprint(attempts), store.Options{Timeout: 300 * time.Millisecond, MaxAttempts: attempts})
		}
		first := r.expect(3*time.Second, "1")[0]
		r.overdue(1)
		first.reply("late")
		second := r.expect(3*time.Second, "2")[0]
		r.overdue(1)
		second.reply("titanic.retry", "late")
		r.expect(0, "2")
		r.overdue(0)
	})
}

func TestCancelAndCloseFreeAPlace(t *testing.T) {
	bothLinks(t, func(t *testing.T, r *rig) {
		r.configure(store.Settings{Limit: 1})
		r.workers("s", 9)
		short := store.Options{Timeout: time.Second}
		cancelled, closed := r.submit("s", "cancelled", short), r.submit("s", "closed", short)
		short.MaxAttempts = 1
		failed, running := r.submit("s", "failed", short), r.submit("s", "running", none)
		r.submit("s", "last", none)
		for i, next := range []string{"cancelled", "closed", "failed", "running"} {
			r.expect(5*time.Second, next)
			r.overdue(min(1, 3-i))
			testkit.OK(t, r.apply([]store.Change{store.Cancel{ID: cancelled}, store.Close{ID: closed}, store.Close{ID: failed}, store.Close{ID: running}}[i]))
		}
		r.expect(0, "last")
	})
}

func TestBesideABrokerAnOverdueAttemptIsTakenForLostInTheEnd(t *testing.T) {
	run(t, setup{lossy: true}, func(r *rig) {
		r.configure(store.Settings{Limit: 1})
		r.workers("s", 9)
		r.submit("s", "lost", store.Options{Timeout: time.Second})
		r.expect(r.cfg.Timeout-time.Second, "lost")
		r.expect(time.Second, "lost")
	})
}

func TestARequestThatABrokerKeptThroughADeployKeepsItsPlace(t *testing.T) {
	run(t, setup{lossy: true}, func(r *rig) {
		r.configure(store.Settings{Limit: 1})
		r.workers("s", 16)
		r.submit("s", "x", store.Options{Timeout: 4 * time.Second})
		kept := r.expect(time.Second, "x")[0]
		r.workers("s", 0)
		r.expect(2 * time.Second)
		r.workers("s", 16) // the broker gives the request to the new worker
		r.expect(5 * time.Second)
		r.overdue(1)
		kept.reply("ok")
		r.expect(time.Minute)
	})
}

func TestAFewInterruptionsUseNoAttempt(t *testing.T) {
	run(t, setup{Config: Config{MaxAttempts: 1}}, func(r *rig) {
		r.workers("s", 1)
		id := r.submit("s", "x", none)
		for range maxExcused + 1 {
			r.is(id, "ready")
			r.expect(0, "x")[0].end(nil, delivery.ErrWorkerLeft)
		}
		r.is(id, "failed "+delivery.ErrWorkerLeft.Error())
	})
}

func TestARequestThatWaitedOutADeployInTheBrokerUsesNoAttempt(t *testing.T) {
	run(t, setup{lossy: true, Config: Config{MaxAttempts: 1}}, func(r *rig) {
		r.workers("s", 16)
		id := r.submit("s", "x", none)
		r.expect(0, "x")
		r.workers("s", 0)
		r.expect(time.Hour)
		r.workers("s", 16)
		r.expect(0, "x")[0].reply("ok")
		r.is(id, "done ok")
	})
}

func TestNoEventGrantsAttemptsBeyondTheRate(t *testing.T) {
	for _, interval := range []time.Duration{time.Hour, time.Second} {
		run(t, setup{}, func(r *rig) {
			settings := store.Settings{Rate: 1 / interval.Seconds()}
			r.configure(settings)
			for range 9 {
				r.submit("s", "x", none)
			}
			time.Sleep(interval)
			r.workers("s", 9)
			r.expect(0, "x")[0].reply("ok")
			for _, event := range []func(){
				r.restart, r.restart, r.restart,
				func() { r.configure(store.Settings{Rate: settings.Rate * 1.01}) },
				func() { r.configure(store.Settings{Rate: settings.Rate, Paused: true}) },
				func() { r.configure(settings) },
				func() { r.workers("s", 0) },
				func() { r.workers("s", 9) },
			} {
				event()
				r.expect(interval / 10)
			}
			r.expect(interval*45/100, "x")
		})
	}
}

func TestFrequentRestartsDoNotStarveALowRate(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		r.configure(store.Settings{Rate: 1 / time.Hour.Seconds()})
		for range 9 {
			r.submit("s", "x", none)
		}
		r.workers("s", 9)
		attempts := 0
		for range 10 {
			time.Sleep(25 * time.Minute)
			attempts += len(r.take())
			r.restart()
		}
		testkit.Equal(t, attempts, 5)
	})
}

// fill submits jobs until the store is full.
func (r *rig) fill(size int) (ids []uuid.UUID) {
	for {
		id, body := uuid.New(), fmt.Sprintf("%0*d", size, len(ids))
		if err := r.apply(store.Submit{ID: id, Service: "s", Request: frame.Text(body)}); err != nil {
			testkit.Is(r.t, err, store.ErrFull)
			return ids
		}
		ids = append(ids, id)
	}
}

// collectInOrder plays the workers and a client that closes nothing out of turn.
// The workers answer the newest first, and fail each job that they choose once.
func (r *rig) collectInOrder(ids []uuid.UUID, replySize int, fails func(attempt int) bool) {
	failed, reply := map[string]bool{}, [][]byte{make([]byte, replySize)}
	for attempts, idle := 0, 0; len(ids) > 0; idle++ {
		taken := r.take()
		for i := len(taken) - 1; i >= 0; i-- {
			if attempts++; !failed[taken[i].body] && fails(attempts) {
				failed[taken[i].body] = true
				taken[i].reply("titanic.retry", "once")
			} else {
				taken[i].end(reply, nil)
			}
			synctest.Wait()
		}
		if testkit.Must(r.Job(ids[0])).State == store.Done {
			testkit.OK(r.t, r.apply(store.Close{ID: ids[0]}))
			ids, idle = ids[1:], 0
		} else if time.Sleep(refusedPause); idle > 200 {
			r.t.Fatalf("stuck with %d jobs to go", len(ids))
		}
	}
}

func TestAFullStoreDrainsForAClientThatCollectsInOrder(t *testing.T) {
	for _, replySize := range []int{16 << 10, 200 << 10} {
		for name, fails := range map[string]func(int) bool{
			"no job fails":        func(int) bool { return false },
			"some jobs fail once": func(attempt int) bool { return attempt%7 == 4 },
		} {
			t.Run(fmt.Sprint(replySize, ", ", name), func(t *testing.T) {
				run(t, setup{}, func(r *rig) {
					ids := r.fill(10 << 10)
					r.workers("s", 4)
					r.collectInOrder(ids, replySize, fails)
				})
			})
		}
	}
}

func TestRepliesThatWaitForRoomStopOnlyTheirService(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		r.fill(10 << 10)
		r.workers("s", 2)
		for taken := r.take(); len(taken) > 0; taken = r.take() { // nobody collects these
			for _, s := range taken {
				s.end([][]byte{make([]byte, 60<<10)}, nil)
			}
			time.Sleep(time.Second)
		}
		testkit.Equal(t, r.cfg.Monitor.Blocked()["s"] > 0, true)
		r.workers("small", 1)
		for range 20 {
			id := r.submit("small", "x", none)
			r.expect(0, "x")[0].reply("ok")
			r.is(id, "done ok")
		}
		for _, job := range testkit.Must(r.Jobs("s", store.Ready, nil, 1000)) {
			testkit.OK(t, r.apply(store.Close{ID: job.ID}))
		}
		time.Sleep(time.Second) // the first closes make room, so the jobs after them may start
		synctest.Wait()
		testkit.Equal(t, r.cfg.Monitor.Blocked(), map[string]int{})
	})
}

func TestAServiceWithNoWorkerHoldsNoJobs(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		for i := range 200 {
			r.submit(fmt.Sprint(i%100), "x", none)
		}
		r.restart()
		r.expect(time.Hour)
		testkit.Equal(t, len(r.watchers), 100)
		testkit.Equal(t, r.listed.Load(), 0)
		r.workers("7", 9)
		r.expect(0, "x", "x")
	})
}
