package schedule

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/internal/intake"
)

// A rig is a real store with any number of Schedulers. Its wall clock can be set, and starts at a midnight.
type rig struct {
	t *testing.T
	*store.Ring
	midnight time.Time
	offset   atomic.Int64
	// closing has each job closed as soon as it is stored.
	closing atomic.Bool

	mu   sync.Mutex
	made []job.Job
}

// A node is one Scheduler, which can be made to die between two changes.
type node struct {
	*Scheduler
	*store.Ring
	fuse atomic.Int64
	stop func()
}

func (n *node) Apply(changes []job.Change, done func([]job.Result)) {
	if n.fuse.Add(-1) >= 0 {
		n.Ring.Apply(changes, done)
	}
}

func run(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, midnight: time.Now()}
		r.Ring = testkit.Must(store.OpenMemory(store.Config{Size: 1 << 20, MaxSize: 1 << 20, Clock: r.now, Logger: testkit.Quiet}))
		t.Cleanup(func() { testkit.OK(t, r.Close()) })
		r.Watch(r.notice)
		test(r)
	})
}

func (r *rig) notice(event job.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, j := range event.Submitted {
		if r.made = append(r.made, *j); r.closing.Load() {
			r.Apply([]job.Change{job.Close{ID: j.ID}}, func([]job.Result) {})
		}
	}
}

func (r *rig) now() time.Time { return time.Now().Add(time.Duration(r.offset.Load())).Round(0) }

func (r *rig) start() *node {
	n := &node{Ring: r.Ring}
	n.fuse.Store(1 << 60)
	n.Scheduler = New(Config{Store: n, NewJob: intake.New(r.Ring, 1<<20, 0).NewJob, Clock: r.now, Logger: testkit.Quiet})
	n.stop = testkit.Go(r.t, func(ctx context.Context) error {
		n.Run(ctx)
		return nil
	})
	synctest.Wait()
	return n
}

func (r *rig) set(n *node, timing tsp.Timing, body string) job.Schedule {
	return testkit.Must(n.Set(r.t.Context(), tsp.Schedule{Name: "n", Timing: timing, Job: tsp.Job{Service: "s", Request: frame.Text(body)}}))
}

func (r *rig) stored() job.Schedule { return testkit.Must(r.Schedules("", 1))[0] }

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// take returns the jobs that were made since the last call, and their ticks as minutes from the start.
func (r *rig) take() (jobs []job.Job, minutes string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	jobs, r.made = r.made, nil
	for _, j := range jobs {
		var headers tsp.Headers
		testkit.OK(r.t, headers.UnmarshalJSON([]byte(j.Headers)))
		minutes += fmt.Sprint(" ", testkit.Must(time.Parse(time.RFC3339, headers.Get(tsp.TickHeader))).Sub(r.midnight).Minutes())
	}
	return jobs, strings.TrimSpace(minutes)
}

func (r *rig) expect(minutes string) []job.Job {
	r.t.Helper()
	jobs, got := r.take()
	testkit.Equal(r.t, got, minutes)
	return jobs
}

func (r *rig) must(changes ...job.Change) {
	for _, result := range job.ApplyAndWait(r.t.Context(), r.Ring, changes...) {
		testkit.OK(r.t, result.Err)
	}
}

func minutesFrom(first, last int) string {
	var minutes []string
	for n := first; n <= last; n++ {
		minutes = append(minutes, fmt.Sprint(n))
	}
	return strings.Join(minutes, " ")
}

var everyMinute = tsp.Timing{Cron: "@every 1m", Overlap: tsp.OverlapAllow}

func TestEachTickMakesOneJobThroughCrashesDeploysAndCloses(t *testing.T) {
	for seed := range uint64(20) {
		run(t, func(r *rig) {
			random, timing := rand.New(rand.NewPCG(seed, 0)), everyMinute
			timing.Missed = tsp.MissedAll
			// A ring has one server. So unlike a cluster, it keeps no closed job for a node that is late.
			r.closing.Store(seed%2 == 0)
			nodes := make([]*node, 1+2*(seed%2))
			for i := range nodes {
				nodes[i] = r.start()
			}
			r.set(nodes[0], timing, "x")
			for range 100 {
				i := random.IntN(len(nodes))
				nodes[i].fuse.Store(int64(random.IntN(3)))
				r.pass(time.Duration(random.IntN(4)) * 30 * time.Second)
				nodes[i].stop()
				nodes[i] = r.start()
				r.set(nodes[i], timing, fmt.Sprint(random.IntN(2)))
			}
			ticks := int(r.now().Sub(r.midnight).Minutes())
			r.expect(minutesFrom(1, ticks))
			testkit.Equal(r.t, r.stored().Runs, int64(ticks))
			for _, kept := range testkit.Must(r.Unsettled(job.Ref{}, ticks)) { // as package workflow does at a start
				r.must(job.Advance{ID: kept.ID})
			}
			testkit.Equal(r.t, len(testkit.Must(r.Unsettled(job.Ref{}, 10))), 0)
		})
	}
}

func TestAClockThatStepsBackRepeatsNoTick(t *testing.T) {
	run(t, func(r *rig) {
		n := r.start()
		r.set(n, everyMinute, "x")
		r.pass(3*time.Minute + 55*time.Second)
		r.expect("1 2 3")
		r.offset.Add(int64(-time.Second)) // so the timer fires early
		r.pass(5*time.Second + time.Second/2)
		r.expect("")
		r.pass(time.Second)
		r.expect("4")

		r.offset.Add(int64(-3 * time.Minute))
		n.stop()
		n = r.start()
		r.set(n, tsp.Timing{Cron: "@every 60s", Overlap: tsp.OverlapAllow}, "another expression")
		r.pass(3*time.Minute + 30*time.Second)
		r.expect("")
		r.pass(time.Minute)
		r.expect("5")
	})
}

func TestMissedTicks(t *testing.T) {
	for policy, want := range map[tsp.MissedPolicy]string{"": "250", tsp.MissedSkip: "", tsp.MissedAll: minutesFrom(151, 250)} {
		run(t, func(r *rig) {
			n, timing := r.start(), everyMinute
			timing.Missed = policy
			r.set(n, timing, "x")
			n.stop()
			r.pass(250*time.Minute + time.Second)
			r.start()
			testkit.Equal(r.t, int64(250-len(r.expect(want))), r.stored().Missed)
			r.pass(time.Minute)
			r.expect("251")
		})
	}
}

func TestMissedTicksThatMayNotOverlapRunInAChain(t *testing.T) {
	run(t, func(r *rig) {
		n := r.start()
		r.set(n, tsp.Timing{Cron: "@every 1m", Missed: tsp.MissedAll}, "x")
		n.stop()
		r.pass(3*time.Minute + time.Second)
		r.start()
		jobs := r.expect("1 2 3")
		testkit.Equal(r.t, []job.IDs{jobs[0].After, jobs[1].After, jobs[2].After}, []job.IDs{"", job.IDsOf(jobs[0].ID), job.IDsOf(jobs[1].ID)})
		testkit.Equal(r.t, jobs[2].RunIfFailed, true)
	})
}

func TestFrequentRestartsDoNotStarveAnInterval(t *testing.T) {
	run(t, func(r *rig) {
		for range 19 {
			n := r.start()
			r.set(n, everyMinute, "x")
			r.pass(7 * time.Second)
			n.stop()
			r.pass(4 * time.Second)
		}
		r.expect("1 2 3")
	})
}

func TestATickIsSkippedWhileTheLastJobIsUnfinishedButNotOnceItHasFailed(t *testing.T) {
	run(t, func(r *rig) {
		r.set(r.start(), tsp.Timing{Cron: "@every 1m"}, "x")
		r.pass(3 * time.Minute)
		first := r.expect("1")[0]
		testkit.Equal(r.t, first.Retain, defaultRetain)
		testkit.Equal(r.t, r.stored().Skipped, 2)
		testkit.Equal(r.t, r.stored().LastSkipped.Sub(r.midnight), 3*time.Minute)
		r.must(job.Fail{Ref: first.Ref, Reason: "no"})
		r.pass(time.Minute)
		r.must(job.Close{ID: r.expect("4")[0].ID})
		r.pass(time.Minute)
		r.expect("5")
	})
}

func TestPauseRunAndRemove(t *testing.T) {
	run(t, func(r *rig) {
		n, ctx := r.start(), r.t.Context()
		r.set(n, everyMinute, "x")
		testkit.Must(n.SetPaused(ctx, "s", "n", true))
		testkit.Equal(r.t, r.set(n, everyMinute, "y").Paused, true)
		r.pass(150 * time.Second)
		for id := range slices.Values(slices.Repeat([]tsp.ID{tsp.NewID()}, 2)) {
			testkit.OK(r.t, n.RunNow(ctx, "", "n", [16]byte(id)))
		}
		_, request, err := r.Request(r.expect("2.5")[0].ID)
		testkit.Frames(r.t, testkit.Must(request, err), "y")
		testkit.Must(n.SetPaused(ctx, "", "n", false))
		r.pass(time.Minute)
		r.expect("3.5")

		_, otherErr := n.SetPaused(ctx, "other", "n", true)
		_, _, getErr := n.Get("other", "n")
		for _, err := range []error{otherErr, getErr, n.Remove(ctx, "other", "n"), n.RunNow(ctx, "other", "n", newID()), n.Remove(ctx, "", "m")} {
			testkit.Is(r.t, err, job.ErrUnknown)
		}
		_, err = n.Set(ctx, tsp.Schedule{Name: "n", Timing: everyMinute, Job: tsp.Job{Service: "other", Request: frame.Text("x")}})
		testkit.Is(r.t, err, job.ErrConflict)
		testkit.OK(r.t, n.Remove(ctx, "s", "n"))
		r.pass(5 * time.Minute)
		r.expect("")
	})
}

func TestAFullStoreDelaysATickAndSaysSo(t *testing.T) {
	run(t, func(r *rig) {
		r.set(r.start(), everyMinute, strings.Repeat("x", 50_000))
		var fillers []job.Change
		for range 100 {
			filler := job.Submit{ID: newID(), Service: "s", Request: frame.Text(strings.Repeat("x", 20_000)), Options: job.Options{Headers: "{}"}}
			if errors.Is(job.ApplyAndWait(r.t.Context(), r.Ring, filler)[0].Err, job.ErrFull) {
				break
			}
			fillers = append(fillers, job.Close{ID: filler.ID})
		}
		r.mu.Lock()
		r.made = nil
		r.mu.Unlock()
		r.pass(90 * time.Second)
		r.expect("")
		testkit.Equal(r.t, r.stored().Error, "store full")
		r.must(fillers...)
		r.pass(5 * time.Second)
		r.expect("1")
		testkit.Equal(r.t, r.stored().Error, "")
	})
}

func TestATickThatACrashCutShortDoesNotStandForTheMissedOnes(t *testing.T) {
	run(t, func(r *rig) {
		n := r.start()
		r.set(n, tsp.Timing{Cron: "0 * * * *", Overlap: tsp.OverlapAllow}, "x")
		n.fuse.Store(1) // the job is stored, and the schedule does not move on
		r.pass(61 * time.Minute)
		n.stop()
		r.pass(150 * time.Minute)
		r.start()
		r.expect("60 180")
		testkit.Equal(r.t, r.stored().Missed, 1)
	})
}
