package natsstore

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

func TestALinkKeepsALease(t *testing.T) {
	cfg := newConfig(1)
	a, b := open(t, cfg), open(t, cfg)
	running := submit(t, a, store.Options{}, "x")
	_, _, err := a.Lease(t.Context(), running)
	testkit.OK(t, err)
	submit(t, b, store.Options{After: job.IDsOf(running.ID)}, "y")
	linked := testkit.Must(b.Job(running.ID))
	testkit.Equal(t, linked.Needed && linked.Node == a.Node(), true)
}

func TestAClosedJobOutlastsTheSubmitThatHasLinkedIt(t *testing.T) {
	cfg, now := newConfig(3), time.Now()
	cfg.Clock = func() time.Time { return now }
	n := open(t, cfg)
	ref := submit(t, n, store.Options{}, "x")
	must(t, n, job.Link{ID: ref.ID}, store.Close{ID: ref.ID}, store.Advance{ID: ref.ID})
	testkit.Equal(t, testkit.Must(n.Peek(ref.ID)).State, store.Kept)
	now = now.Add(keepFor)
	must(t, n, store.Advance{ID: ref.ID})
	testkit.Equal(t, new(testkit.Must(n.Peek(ref.ID))).Exists(), false)
}

func TestHistoryGivesWayToABodyOfTheLargestSize(t *testing.T) {
	n := open(t, newConfig(1))
	ref := submit(t, n, store.Options{}, "x")
	for range job.MaxHistory {
		must(t, n, store.Postpone{Ref: ref, Reason: strings.Repeat("x", 2000), Attempt: store.Attempt{Outcome: job.Declined, Worker: strings.Repeat("w", 255)}})
	}
	largest := make([]byte, min(int(n.conn.MaxPayload()), maxMessage)-headerRoom-5)
	must(t, n, store.Finish{Ref: ref, Reply: [][]byte{largest}})
	done := testkit.Must(n.Job(ref.ID))
	testkit.Equal(t, done.State == store.Done && done.History == "", true)
}

func TestWorkflowsAndSchedulesMoveInAndOutButGroupsStayBehind(t *testing.T) {
	ring := testkit.Must(store.OpenMemory(store.Config{Size: 1 << 20}))
	defer func() { testkit.OK(t, ring.Close()) }()
	closed, grouped := submit(t, ring, store.Options{}, "x"), submit(t, ring, store.Options{Group: "g"}, "x")
	dependent := submit(t, ring, store.Options{After: job.IDs(strings.Repeat(string(closed.ID[:]), 1000)), Inputs: true}, "y")
	schedule := store.Schedule{Name: "n", Service: "s", NextID: uuid.New()}
	must(t, ring, store.Finish{Ref: closed, Reply: frame.Text("reply")}, store.Close{ID: closed.ID},
		job.EditSchedule{Name: "n", Request: frame.Text("z"), Edit: func(s *store.Schedule) (job.EditVerdict, error) {
			*s = schedule
			return job.KeepSchedule, nil
		}})
	verify := func(s store.WorkflowStore) {
		t.Helper()
		for id, want := range map[uuid.UUID]string{closed.ID: "reply", dependent.ID: "y", job.ScheduleID("n"): "z"} {
			_, body, err := s.Export(id)
			testkit.Frames(t, testkit.Must(body, err), want)
		}
		testkit.Equal(t, testkit.Must(s.Dependents(closed.ID, store.Ref{}, 10))[0].ID, dependent.ID)
		testkit.Equal(t, testkit.Must(s.Schedules("", 10)), []store.Schedule{schedule})
	}
	n := open(t, newConfig(3))
	for _, tie := range []store.Options{{After: job.IDsOf(grouped.ID)}, {After: job.IDsOf(dependent.ID), Group: "g"}} {
		tied := submit(t, ring, tie, "x")
		m, err := store.Migrate(t.Context(), ring, n.Store, nil)
		testkit.Contains(t, err.Error(), "is part of a workflow")
		testkit.Equal(t, m.Moved, 0)
		must(t, ring, store.Close{ID: tied.ID})
	}
	m := testkit.Must(store.Migrate(t.Context(), ring, n.Store, nil))
	testkit.Equal(t, m.Moved == 3 && len(m.Left) == 1 && m.Left[0].ID == grouped.ID, true)
	testkit.Equal(t, testkit.Must(ring.Inventory()), []store.Ref{grouped})
	verify(n.Store)

	var backup bytes.Buffer
	testkit.OK(t, n.Backup(&backup))
	dir := t.TempDir()
	testkit.Must(store.Restore(dir, &backup, testkit.Quiet))
	restored := testkit.Must(store.Open(dir, store.Config{Logger: testkit.Quiet}))
	verify(restored)
	testkit.OK(t, restored.Close())

	testkit.Equal(t, testkit.Must(store.Migrate(t.Context(), n.Store, ring, nil)).Moved, 3)
	verify(ring)
}

func TestAFullClusterTakesOnlyTheOldestJobsInputs(t *testing.T) {
	cfg := newConfig(1)
	cfg.MaxSize = 100_000
	n := open(t, cfg)
	inputs := [][]byte{make([]byte, 60_000)}
	release := job.Release{Ref: submit(t, n, store.Options{After: job.IDsOf(submit(t, n, store.Options{}, string(inputs[0])).ID)}, "x"), Request: inputs}
	testkit.Is(t, apply(n, job.Overdraw{Change: release})[0].Err, store.ErrFull)
	must(t, n, job.Overdraw{Change: release, Oldest: true})
}
