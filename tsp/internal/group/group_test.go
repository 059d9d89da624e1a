package group

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

// A rig is an Admitter on a real store. A job is named by its key, whose first letter is its group.
type rig struct {
	t *testing.T
	*store.Ring
	*Admitter
	stop func()
}

func run(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, Ring: testkit.Must(store.OpenMemory(store.Config{Size: 1 << 20, Logger: testkit.Quiet}))}
		t.Cleanup(func() { testkit.OK(t, r.Close()) })
		r.start()
		test(r)
	})
}

func (r *rig) start() {
	a := New(r.Ring, testkit.Quiet)
	r.Admitter, r.stop = a, testkit.Go(r.t, func(ctx context.Context) error {
		a.Run(ctx)
		return nil
	})
}

func (r *rig) must(changes ...job.Change) {
	r.t.Helper()
	for _, result := range job.ApplyAndWait(r.t.Context(), r.Ring, changes...) {
		testkit.OK(r.t, result.Err)
	}
	synctest.Wait()
}

func newJob(name string) job.Submit {
	return job.Submit{ID: uuid.Must(uuid.NewV7()), Service: "s", Options: job.Options{Key: name, Group: name[:1]}, Request: frame.Text("")}
}

func (r *rig) submit(names string) {
	for name := range strings.FieldsSeq(names) {
		r.must(newJob(name))
	}
}

func (r *rig) ref(name string) job.Ref { return testkit.Must(r.FindKey("s", name)).Ref }

func (r *rig) queueIs(want string) {
	r.t.Helper()
	synctest.Wait()
	var names []string
	for _, j := range testkit.Must(r.Jobs("s", job.Ready, nil, 100)) {
		names = append(names, j.Key)
	}
	testkit.Equal(r.t, strings.Join(names, " "), want)
}

func (r *rig) limit(jobs job.GroupLimit) {
	r.must(job.Configure{Service: "s", Edit: func(s *job.Settings) { s.GroupLimit = jobs }})
}

func TestGroupsTakeTurnsAndKeepTheirOrderThroughRetries(t *testing.T) {
	run(t, func(r *rig) {
		r.SetCapacity("s", delivery.Capacity{Slots: 8})
		r.submit("a1 a2 a3 a4 b1 b2")
		r.queueIs("a1 b1")
		r.must(job.Finish{Ref: r.ref("a1")})
		r.queueIs("b1 a2")
		r.must(job.Postpone{Ref: r.ref("a2"), Until: time.Now()}, job.Snooze{Ref: r.ref("b1"), Until: time.Now()})
		r.queueIs("")
		r.must(job.Advance{ID: r.ref("a2").ID}, job.Close{ID: r.ref("b1").ID})
		r.queueIs("a2 b2")
		r.must(job.Fail{Ref: r.ref("a2")})
		r.must(job.Retry{ID: r.ref("a2").ID})
		r.queueIs("b2 a3")

		r.stop()
		r.must(job.Finish{Ref: r.ref("a3")})
		r.start()
		r.queueIs("b2 a2")
	})
}

func TestAJobThatWaitsForAnotherOrForItsTimeHoldsItsGroup(t *testing.T) {
	run(t, func(r *rig) {
		r.submit("a1")
		dependent, delayed := newJob("b1"), newJob("c1")
		dependent.Options.After, delayed.Options.RunAt = job.IDsOf(r.ref("a1").ID), time.Now().Add(time.Hour)
		r.must(dependent, delayed)
		r.submit("b2 c2")
		r.queueIs("a1")
		r.must(job.Finish{Ref: r.ref("a1")}, job.Release{Ref: r.ref("b1")})
		r.must(job.RunNow{ID: delayed.ID})
		r.queueIs("c1 b1")
	})
}

func TestAGroupHasNoMoreReadyJobsThanItsLimitOrTheWorkersSlots(t *testing.T) {
	run(t, func(r *rig) {
		r.submit("a1 a2 a3 a4 a5 a6 a7")
		r.limit(3)
		r.queueIs("a1")
		r.SetCapacity("s", delivery.Capacity{Slots: 2})
		r.queueIs("a1 a2")
		later := time.Now().Add(time.Hour)
		r.must(job.Postpone{Ref: r.ref("a1"), Until: later})
		r.queueIs("a2 a3")
		r.must(job.Postpone{Ref: r.ref("a2"), Until: later})
		r.queueIs("a3")
		r.limit(-1)
		r.queueIs("a3 a4")
		r.SetCapacity("s", delivery.Capacity{Slots: 4})
		r.queueIs("a3 a4 a5 a6")
	})
}

func TestMoreGroupsThanAreRememberedAreAllAdmitted(t *testing.T) {
	run(t, func(r *rig) {
		changes := make([]job.Change, maxChanged+1000)
		for i := range changes {
			changes[i] = job.Submit{ID: uuid.Must(uuid.NewV7()), Service: "s", Options: job.Options{Group: fmt.Sprint(i)}}
		}
		synctest.Wait()
		r.must(changes...)
		testkit.Equal(r.t, testkit.Must(r.Census())["s"], job.Counts{Ready: int64(len(changes))})
	})
}
