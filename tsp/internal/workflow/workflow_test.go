package workflow

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

const maxRequest = 1 << 20

// A rig is a Coordinator on a real store. The test plays clients and workers.
type rig struct {
	t *testing.T
	*store.Ring
	reads       atomic.Int64 // of the Coordinator's
	fuse        atomic.Int64 // how many more of its changes are made before it dies
	stop        func()
	coordinator *Coordinator
}

// watched is the store as the Coordinator has it.
type watched struct{ *rig }

func (w watched) Peek(id uuid.UUID) (job.Item, error) {
	item, err := w.Ring.Peek(id)
	w.reads.Add(1 + int64(item.After.Len()))
	return item, err
}

func (w watched) Apply(changes []job.Change, done func([]job.Result)) {
	left := w.fuse.Add(-int64(len(changes))) + int64(len(changes))
	if left < int64(len(changes)) {
		changes, done = changes[:max(0, left)], func([]job.Result) {}
	}
	w.Ring.Apply(changes, done)
}

func run(t *testing.T, maxSize int64, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, Ring: testkit.Must(store.OpenMemory(store.Config{Size: 1 << 20, MaxSize: maxSize, Logger: testkit.Quiet}))}
		defer func() { testkit.OK(t, r.Close()) }()
		r.start()
		defer func() { r.stop() }()
		test(r)
	})
}

func (r *rig) start() {
	r.fuse.Store(1 << 60)
	c := New(Config{Store: watched{r}, MaxRequest: maxRequest, Logger: testkit.Quiet})
	r.coordinator = c
	r.stop = testkit.Go(r.t, func(ctx context.Context) error {
		c.Run(ctx)
		return nil
	})
	synctest.Wait()
}

// must makes changes, and waits for all that follows from them.
func (r *rig) must(changes ...job.Change) {
	r.t.Helper()
	for _, result := range job.ApplyAndWait(r.t.Context(), r.Ring, changes...) {
		testkit.OK(r.t, result.Err)
	}
	synctest.Wait()
}

func newJob(o job.Options, after ...uuid.UUID) job.Submit {
	o.After = job.IDsOf(after...)
	return job.Submit{ID: uuid.Must(uuid.NewV7()), Service: "s", Options: o, Request: frame.Text("own")}
}

func (r *rig) submit(o job.Options, after ...uuid.UUID) uuid.UUID {
	c := newJob(o, after...)
	r.must(c)
	return c.ID
}

func (r *rig) job(id uuid.UUID) job.Job { return testkit.Must(r.Job(id)) }

func (r *rig) finish(id uuid.UUID, reply ...string) {
	r.must(job.Finish{Ref: r.job(id).Ref, Reply: frame.Text(reply...)})
}

func (r *rig) fail(id uuid.UUID, reason string) { r.must(job.Fail{Ref: r.job(id).Ref, Reason: reason}) }

func (r *rig) are(want string, ids ...uuid.UUID) {
	r.t.Helper()
	var states []string
	for _, id := range ids {
		states = append(states, testkit.Must(r.Peek(id)).State.String())
	}
	testkit.Equal(r.t, strings.Join(states, " "), want)
}

func (r *rig) hasRequest(id uuid.UUID, want ...string) {
	r.t.Helper()
	_, request, err := r.Request(id)
	testkit.Frames(r.t, testkit.Must(request, err), want...)
}

func hex(id uuid.UUID) string { return fmt.Sprintf("%x", id[:]) }

func TestInputsComeInTheOrderOfTheListAndOutlastACloseAndARetain(t *testing.T) {
	run(t, 0, func(r *rig) {
		a, b, c := r.submit(job.Options{}), r.submit(job.Options{Retain: time.Second}), r.submit(job.Options{})
		join := r.submit(job.Options{Inputs: true}, c, a, b, a)
		r.finish(a, "a", "")
		r.finish(b, "b")
		time.Sleep(time.Second)
		r.must(job.Close{ID: a}, job.Advance{ID: b})
		r.are("kept kept ready waiting", a, b, c, join)
		r.finish(c)
		r.are("absent absent done ready", a, b, c, join)
		r.hasRequest(join, "own", "a", "", "b", "a", "")
		r.fail(join, "no")
		r.must(job.Retry{ID: join})
		r.hasRequest(join, "own", "a", "", "b", "a", "")
	})
}

func TestAFailureNamesItsCauseAndARetryRevives(t *testing.T) {
	run(t, 0, func(r *rig) {
		slow, first := r.submit(job.Options{}), r.submit(job.Options{})
		second := r.submit(job.Options{}, slow, first)
		third := r.submit(job.Options{}, second)
		fourth, unwanted := r.submit(job.Options{}, third), r.submit(job.Options{}, third)
		cleanUp := r.submit(job.Options{RunIfFailed: true, Inputs: true}, fourth)
		r.fail(first, "bad input, and worse")
		r.are("failed failed failed failed ready", second, third, fourth, unwanted, cleanUp)
		testkit.Equal(r.t, r.job(fourth).Error, "it depends on job "+hex(third)+", which comes after job "+hex(first)+", which failed: bad input, and worse")
		r.hasRequest(cleanUp, "own")

		r.must(job.Retry{ID: third}) // which cannot help it
		r.are("failed failed", third, fourth)
		r.must(job.Cancel{ID: unwanted, Reason: "unwanted"}, job.Retry{ID: first})
		r.are("waiting waiting waiting failed", second, third, fourth, unwanted)
		r.finish(first)
		r.must(job.Close{ID: slow})
		testkit.Contains(r.t, r.job(fourth).Error, hex(slow)+", which was closed before it had finished")
		r.must(job.Close{ID: second})
		r.are("absent kept", slow, second)
	})
}

func TestARetryCanWaitUntilAWholeChainIsRevived(t *testing.T) {
	run(t, 0, func(r *rig) {
		first := r.submit(job.Options{})
		last := first
		for range 50 {
			last = r.submit(job.Options{}, last)
		}
		r.fail(first, "")
		seen, began := make(chan job.State, 1), time.Now()
		r.Apply([]job.Change{job.Retry{ID: first}}, func([]job.Result) { r.coordinator.AfterRevivals(func() { seen <- r.job(last).State }) })
		testkit.Equal(r.t, <-seen, job.Waiting)
		testkit.Equal(r.t, time.Since(began), 0)
	})
}

func TestInputsOverALimitFailTheJob(t *testing.T) {
	for want, copies := range map[string]int{"its inputs are too large": 4, "too large for the store": 3} {
		run(t, 2<<20, func(r *rig) {
			large := r.submit(job.Options{})
			join := r.submit(job.Options{Inputs: true}, slices.Repeat([]uuid.UUID{large}, copies)...)
			behind := r.submit(job.Options{}, join)
			r.finish(large, strings.Repeat("x", maxRequest/3-10))
			r.are("failed failed", join, behind)
			testkit.Contains(r.t, r.job(behind).Error, want)
		})
	}
}

func TestAFullStoreDelaysAFanOutAndLosesNothing(t *testing.T) {
	run(t, 1<<20, func(r *rig) {
		source, reply := r.submit(job.Options{}), strings.Repeat("x", 50_000)
		var ids []uuid.UUID
		for range 100 {
			ids = append(ids, r.submit(job.Options{Inputs: true}, source))
		}
		r.finish(source, reply)
		testkit.Equal(r.t, testkit.Must(r.Census())["s"].Waiting > 50, true)
		for range 100 {
			for _, ready := range testkit.Must(r.Jobs("s", job.Ready, nil, 100)) {
				r.hasRequest(ready.ID, "own", reply)
				r.must(job.Close{ID: ready.ID})
			}
			time.Sleep(retryPause)
		}
		r.are(strings.TrimSpace(strings.Repeat("absent ", 100)), ids...)
	})
}

func TestInAFullStoreTheOldestJobGetsItsInputs(t *testing.T) {
	run(t, 1<<20, func(r *rig) {
		large := frame.Text(strings.Repeat("x", 100_000))
		first, second := newJob(job.Options{}), newJob(job.Options{})
		first.Service, second.Service = "earlier", "earlier"
		r.must(first, second)
		oldest, younger := r.submit(job.Options{Inputs: true}, first.ID), r.submit(job.Options{Inputs: true}, second.ID)
		for full := false; !full; {
			filler := newJob(job.Options{})
			filler.Request = frame.Text(strings.Repeat("y", 10_000))
			full = job.ApplyAndWait(r.t.Context(), r.Ring, filler)[0].Err != nil
		}
		r.must(job.Overdraw{Change: job.Finish{Ref: r.job(second.ID).Ref, Reply: large}})
		r.must(job.Overdraw{Change: job.Finish{Ref: r.job(younger).Ref, Reply: frame.Text(strings.Repeat("z", 150_000))}, Oldest: true})
		r.must(job.Overdraw{Change: job.Finish{Ref: r.job(first.ID).Ref, Reply: large}, Oldest: true})
		r.are("ready done", oldest, younger)
	})
}

func reversed(ids []uuid.UUID) []uuid.UUID {
	ids = slices.Clone(ids)
	slices.Reverse(ids)
	return ids
}

// The work is counted in reads, where a job counts once more for each of its dependencies.
func TestLargeGraphsTakeLinearWorkAndWaitingTakesNone(t *testing.T) {
	const n = 2000
	for name, dependencies := range map[string]func(earlier []uuid.UUID) []uuid.UUID{
		"chain":   func(earlier []uuid.UUID) []uuid.UUID { return earlier[max(0, len(earlier)-1):] },
		"fan-out": func(earlier []uuid.UUID) []uuid.UUID { return earlier[:min(1, len(earlier))] },
		"fan-in":  func(earlier []uuid.UUID) []uuid.UUID { return earlier[:len(earlier)/(n-1)*len(earlier)] },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, 0, func(r *rig) {
				var ids []uuid.UUID
				for range n {
					ids = append(ids, r.submit(job.Options{Inputs: true}, dependencies(ids)...))
				}
				before := r.reads.Load()
				time.Sleep(time.Minute)
				r.must(job.Postpone{Ref: r.job(ids[0]).Ref, Reason: "again"}, job.Advance{ID: ids[0]})
				testkit.Equal(r.t, r.reads.Load(), before)

				for _, id := range ids[:n-1] {
					r.must(job.Cancel{ID: id, Reason: "not now"})
					if name == "chain" {
						break
					}
				}
				for _, id := range slices.Concat(reversed(ids[n/2:n-1]), ids[:n/2]) {
					r.must(job.Retry{ID: id})
				}
				before = r.reads.Load()
				r.must(job.Snooze{Ref: r.job(ids[0]).Ref, Attempt: job.Attempt{Outcome: job.Snoozed}}, job.Advance{ID: ids[0]})
				testkit.Equal(r.t, r.reads.Load(), before)
				for _, id := range ids {
					r.are("ready", id)
					r.finish(id, "x")
					r.must(job.Close{ID: id})
				}
				testkit.Equal(r.t, len(testkit.Must(r.Inventory())), 0)
				if reads := r.reads.Load(); reads > 200*n {
					r.t.Fatalf("%d reads for %d jobs", reads, n)
				}
			})
		})
	}
}

// A graph is what a test has submitted, with the replies that it has given.
type graph struct {
	jobs    []job.Submit
	replies map[uuid.UUID]string
}

func (g *graph) step(r *rig, random *rand.Rand) job.Change {
	open := slices.DeleteFunc(slices.Clone(g.jobs), func(c job.Submit) bool { return !new(testkit.Must(r.Peek(c.ID))).IsJob() })
	if len(open) == 0 || random.IntN(3) == 0 {
		var after []uuid.UUID
		for range min(len(open), 1) * []int{0, 1, 1, 2, 3, fewDependencies + 1}[random.IntN(6)] {
			after = append(after, open[len(open)-1-random.IntN(min(len(open), 6))].ID)
		}
		g.jobs = append(g.jobs, newJob(job.Options{Inputs: len(after) > 0, RunIfFailed: random.IntN(5) == 0}, after...))
		return g.jobs[len(g.jobs)-1]
	}
	j := r.job(open[random.IntN(len(open))].ID)
	switch roll := random.IntN(10); {
	case j.State == job.Ready && roll < 7:
		g.replies[j.ID] = hex(j.ID)
		return job.Finish{Ref: j.Ref, Reply: frame.Text(hex(j.ID))}
	case j.State == job.Ready && roll < 9:
		return job.Fail{Ref: j.Ref, Reason: "no"}
	case j.State == job.Failed && roll < 7:
		return job.Retry{ID: j.ID}
	case j.State == job.Done || roll == 9:
		return job.Close{ID: j.ID}
	}
	return job.Advance{ID: j.ID}
}

// verify demands that every job is as its dependencies make it, and that nothing is kept without need.
func (g *graph) verify(r *rig) {
	needed := map[uuid.UUID]bool{}
	for _, c := range slices.Backward(g.jobs) {
		j := testkit.Must(r.Peek(c.ID))
		if j.State == job.Kept && !needed[c.ID] || !j.Exists() && needed[c.ID] {
			r.t.Fatalf("job %s is %s, and whether it is needed is %t", c.ID, j.State, needed[c.ID])
		}
		pending, failed, inputs := 0, 0, []string{"own"}
		for id := range c.Options.After.All() {
			needed[id] = needed[id] || j.AwaitsDependencies()
			if reply, done := g.replies[id]; done {
				inputs = append(inputs, reply)
			} else if testkit.Must(r.Peek(id)).State.Pending() {
				pending++
			} else {
				failed++
			}
		}
		switch {
		case j.State == job.Ready && !j.RunIfFailed:
			testkit.Equal(r.t, pending+failed, 0)
			r.hasRequest(c.ID, inputs...)
		case j.AwaitsDependencies():
			testkit.Equal(r.t, j.Blocked, failed > 0 && !j.RunIfFailed)
			testkit.Equal(r.t, j.Blocked || j.State == job.Waiting && pending > 0, true)
		}
	}
}

func TestRandomGraphsSettleThroughCrashes(t *testing.T) {
	for seed := range uint64(40) {
		run(t, 0, func(r *rig) {
			g, random := &graph{replies: map[uuid.UUID]string{}}, rand.New(rand.NewPCG(seed, 0))
			for range 40 {
				crashes := random.IntN(3) == 0
				if crashes {
					r.fuse.Store(int64(random.IntN(4)))
				}
				for range 1 + random.IntN(6) {
					r.must(g.step(r, random))
				}
				if crashes {
					r.stop()
					r.start()
				}
				g.verify(r)
			}
		})
	}
}
