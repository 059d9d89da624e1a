package store

import (
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
	"github.com/titanicmq/titanic/store/internal/ring"
)

// withHeldIndex returns a store whose checkpoints wait until release is closed.
func withHeldIndex(t *testing.T) (f *folder, release chan struct{}) {
	dir, release := testkit.Must(disk.Lock(t.TempDir())), make(chan struct{})
	v := testkit.Must(Config{Logger: testkit.Quiet}.env())
	v.IndexDir = dir
	v.Spawn = func(checkpoint func()) {
		go func() {
			<-release
			checkpoint()
		}()
	}
	e, file, err := ring.Open(dir, v)
	testkit.OK(t, err)
	t.Cleanup(func() { _, _ = file.Close(), dir.Close() })
	return &folder{t: t, Ring: start(e, v, func(cause error) error { return cause }), bodies: map[uuid.UUID]string{}}, release
}

func TestSimLaggingIndexSlowsSubmits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, release := withHeldIndex(t)
		defer f.stop()
		const batch, offered = 1000, 200_000
		var accepted atomic.Int64
		go func() {
			for range offered / batch {
				accepted.Add(int64(len(f.add(batch, 0))))
			}
		}()
		synctest.Wait()
		held := accepted.Load()
		close(release)
		synctest.Wait()
		testkit.Equal(t, held >= ring.MaxInMemory && held <= ring.MaxInMemory+batch, true)
		testkit.Equal(t, accepted.Load(), offered)
		f.intact()
	})
}

func TestChangesDuringACheckpointAreSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, release := withHeldIndex(t)
		defer f.stop()
		ids := f.add(ring.CheckpointEntries, 0)
		synctest.Wait()
		testkit.Equal(t, f.engine.Table().Frozen() > 0, true)
		f.intact()
		f.remove(ids[:100]...)
		f.must(Submit{ID: ids[0], Service: "s", Request: frame.Text("again")})
		f.bodies[ids[0]] = "again"
		f.intact()
		close(release)
		for range 2 {
			f.add(1, 0)
			synctest.Wait()
			f.intact()
		}
	})
}

// The fixture's index has an earlier layout.
func TestIndexOfAnotherReleaseIsNoDamage(t *testing.T) {
	f := &folder{t: t, dir: t.TempDir()}
	testkit.OK(t, os.CopyFS(f.dir, os.DirFS(fixtureV1)))
	testkit.Equal(t, f.check().Damage, nil)
	_, _, err := index.Open(indextest.Lock(t, f.dir), index.Mode{ReadOnly: true})
	testkit.Is(t, err, index.ErrLayout)
}
