package ring

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"go.uber.org/goleak"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
	"github.com/titanicmq/titanic/store/job"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestALogThatWasFilledWithNoReserveForNotesStillTurns(t *testing.T) {
	const size = 256 << 10
	dir := indextest.Lock(t, t.TempDir())
	env := Env{Size: size, MaxSize: size, Clock: time.Now, Logger: testkit.Quiet, IndexDir: dir, Spawn: func(f func()) { go f() }}
	e, file, err := Open(dir, env)
	testkit.OK(t, err)
	apply := func(changes ...job.Change) (results []job.Result) {
		testkit.Must(e.Turn([]Batch{{Changes: changes, Done: func(r []job.Result) { results = r }}}))
		return results
	}
	stop := func() { testkit.OK(t, errors.Join(e.Stop(), e.CloseIndex(), file.Close())) }

	var submits, closes []job.Change
	for range 5000 {
		id := uuid.Must(uuid.NewV7())
		submits = append(submits, job.Submit{ID: id, Service: "s", Request: frame.Text("body of " + id.String())})
	}
	var refs []job.Ref
	for _, result := range apply(submits...) {
		if result.Err != nil {
			testkit.Is(t, result.Err, job.ErrFull)
			continue
		}
		refs, closes = append(refs, testkit.Must(e.Table().Get(result.ID)).Ref), append(closes, job.Close{ID: result.ID})
	}
	for _, ref := range slices.Concat(refs[:300], refs[:300]) {
		e.jobs.live.notes = 0
		if err := apply(job.Postpone{Ref: ref, Reason: string(make([]byte, job.MaxError))})[0].Err; err != nil {
			testkit.Is(t, err, job.ErrFull)
		}
	}
	stop()

	testkit.OK(t, dir.Remove(index.FileName))
	e, file, err = Open(dir, env)
	testkit.OK(t, err)
	defer stop()
	for _, result := range apply(closes...) {
		testkit.OK(t, result.Err)
	}
	testkit.Equal(t, testkit.Must(file.Size()) > size, true)
}
