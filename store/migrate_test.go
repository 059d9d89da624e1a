package store

import (
	"bytes"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/export"
	"github.com/titanicmq/titanic/store/job"
)

func inMemory(t *testing.T, maxSize int64) *Ring {
	r := testkit.Must(OpenMemory(Config{Size: 1 << 20, MaxSize: maxSize, Logger: testkit.Quiet}))
	t.Cleanup(func() { testkit.OK(t, r.Close()) })
	return r
}

func mustApply(t *testing.T, s Store, changes ...Change) {
	t.Helper()
	for _, r := range job.ApplyAndWait(t.Context(), s, changes...) {
		testkit.OK(t, r.Err)
	}
}

func TestOfTwoCopiesTheOneThatCameFurtherStands(t *testing.T) {
	from, to := inMemory(t, 0), inMemory(t, 0)
	var ids [4]uuid.UUID
	for i := range ids {
		ids[i] = uuid.New()
		j := Submit{ID: ids[i], Service: "s", Request: frame.Text("x")}
		if mustApply(t, from, j); i == 3 {
			j.Request = frame.Text("another")
		}
		mustApply(t, to, j)
	}
	finish := func(s Store, i int, reply ...string) {
		mustApply(t, s, Finish{Ref: testkit.Must(s.Job(ids[i])).Ref, Reply: frame.Text(reply...)})
	}
	finish(from, 0)
	finish(to, 1, "target")
	finish(from, 2, "source")
	finish(to, 2, "target")

	_, err := Migrate(t.Context(), from, from, nil)
	testkit.Is(t, err, ErrConflict)
	m := testkit.Must(Migrate(t.Context(), from, to, nil))
	testkit.Is(t, m.Left[0].Err, ErrConflict)
	testkit.Equal(t, m, Migration{Total: 4, Seen: 4, Moved: 3, Left: []Refusal{{ids[3], m.Left[0].Err}}})
	for i, want := range [][]string{{}, {"target"}, {"target"}} {
		j, reply, err := to.Reply(ids[i])
		testkit.OK(t, err)
		testkit.Equal(t, j.State, Done)
		testkit.Frames(t, reply, want...)
	}
	testkit.Equal(t, testkit.Must(from.Census()), map[string]Counts{"s": {Ready: 1}})
}

func TestAMigrationIntoAFullStoreLosesNothing(t *testing.T) {
	from, small, large := inMemory(t, 0), inMemory(t, 1<<20), inMemory(t, 0)
	for range 100 {
		mustApply(t, from, Submit{ID: uuid.New(), Service: "s", Request: frame.Text(strings.Repeat("x", 20<<10))})
	}
	m, err := Migrate(t.Context(), from, small, nil)
	testkit.Is(t, err, ErrFull)
	testkit.Equal(t, testkit.Must(Migrate(t.Context(), from, large, nil)).Moved, 100-m.Moved)
	testkit.Equal(t, testkit.Must(small.Census())["s"].Ready+testkit.Must(large.Census())["s"].Ready, 100)
}

func TestAJobThatLostItsBodyMovesAsItIs(t *testing.T) {
	from, to := inMemory(t, 0), inMemory(t, 0)
	lost := Item{Job: Job{Ref: Ref{ID: uuid.New()}, Service: "s", State: Failed, Error: "damaged"}}
	mustApply(t, from, job.MoveIn{Item: &lost})
	var backup bytes.Buffer
	testkit.OK(t, WriteBackup(&backup, from))
	testkit.Equal(t, testkit.Must(VerifyBackup(&backup)).Records, 1)
	testkit.Equal(t, testkit.Must(Migrate(t.Context(), from, to, nil)).Moved, 1)
	j, _, err := to.Request(lost.ID)
	testkit.Is(t, err, ErrDamaged)
	testkit.Equal(t, j.Error, "damaged")
}

func TestAJobThatIsTooLargeHoldsUpNoOther(t *testing.T) {
	from, to := inMemory(t, 0), inMemory(t, 1<<20)
	mustApply(t, from, Submit{ID: uuid.New(), Service: "s", Request: [][]byte{make([]byte, export.BatchBytes)}}, Submit{ID: uuid.New(), Service: "s", Request: frame.Text("x")})
	m := testkit.Must(Migrate(t.Context(), from, to, nil))
	testkit.Is(t, m.Left[0].Err, ErrTooLarge)
	testkit.Equal(t, m.Moved, 1)
}

func TestAJobThatStaysKeepsItsDependenciesAndItsDependents(t *testing.T) {
	from, to := inMemory(t, 16<<20), inMemory(t, 1<<20)
	add := func(size int, after ...uuid.UUID) uuid.UUID {
		c := Submit{ID: uuid.New(), Service: "s", Options: Options{After: job.IDsOf(after...)}, Request: [][]byte{make([]byte, size)}}
		mustApply(t, from, c)
		return c.ID
	}
	first := add(1)
	second := add(1, first)
	large := add(900_000, second)
	behind, free := add(1, large), add(1, add(1, first))
	m := testkit.Must(Migrate(t.Context(), from, to, nil))
	testkit.Equal(t, m.Left[1:], []Refusal{{behind, errDependencyStays}, {second, errDependentStays}, {first, errDependentStays}})
	testkit.Equal(t, testkit.Must(from.Census())["s"], Counts{Ready: 1, Waiting: 3})
	testkit.Equal(t, testkit.Must(to.Census())["s"], Counts{Ready: 1, Waiting: 3})
	testkit.Equal(t, testkit.Must(to.Job(free)).State, Waiting)
}
