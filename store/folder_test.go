package store

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"
	"go.uber.org/goleak"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
	"github.com/titanicmq/titanic/store/internal/ring"
	"github.com/titanicmq/titanic/store/job"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, indextest.AbandonedCalls...)
}

// A folder is a real store under test, with the bodies that it should hold.
type folder struct {
	t *testing.T
	*Ring
	dir    string
	cfg    Config
	log    *testkit.Log
	bodies map[uuid.UUID]string
}

func newFolder(t *testing.T, size, maxSize int64) *folder {
	f := &folder{t: t, dir: filepath.Join(t.TempDir(), "data"), log: &testkit.Log{}, bodies: map[uuid.UUID]string{}}
	f.cfg = Config{Size: size, MaxSize: maxSize, Logger: f.log.Logger()}
	f.open()
	t.Cleanup(f.stop)
	return f
}

func (f *folder) open()                   { f.Ring = testkit.Must(Open(f.dir, f.cfg)) }
func (f *folder) stop()                   { testkit.OK(f.t, f.Close()) }
func (f *folder) path(name string) string { return filepath.Join(f.dir, name) }
func (f *folder) read(name string) []byte { return testkit.Must(os.ReadFile(f.path(name))) }
func (f *folder) size(name string) int64  { return testkit.Must(os.Stat(f.path(name))).Size() }

func (f *folder) write(name string, b []byte) { testkit.OK(f.t, os.WriteFile(f.path(name), b, 0o600)) }

func (f *folder) apply(changes ...Change) []Result {
	return job.ApplyAndWait(context.Background(), f, changes...)
}

func (f *folder) must(changes ...Change) {
	f.t.Helper()
	for _, result := range f.apply(changes...) {
		testkit.OK(f.t, result.Err)
	}
}

func (f *folder) job(size int) Submit {
	id := uuid.Must(uuid.NewV7())
	return Submit{ID: id, Service: "s", Request: frame.Text(fmt.Sprintf("body of %s%s", id, strings.Repeat(".", size)))}
}

// add submits n jobs at once, and returns those that were accepted.
func (f *folder) add(n, size int) (ids []uuid.UUID) {
	changes := make([]Change, n)
	for i := range changes {
		changes[i] = f.job(size)
	}
	for i, result := range f.apply(changes...) {
		if result.Err != nil {
			testkit.Is(f.t, result.Err, ErrFull)
			continue
		}
		ids, f.bodies[result.ID] = append(ids, result.ID), string(changes[i].(Submit).Request[0])
	}
	return ids
}

func (f *folder) remove(ids ...uuid.UUID) {
	changes := make([]Change, len(ids))
	for i, id := range ids {
		changes[i] = Close{ID: id}
		delete(f.bodies, id)
	}
	f.must(changes...)
}

func (f *folder) ref(id uuid.UUID) Ref { return testkit.Must(f.Job(id)).Ref }

// intact checks that the ready jobs are exactly those expected, each with its body.
func (f *folder) intact() {
	f.t.Helper()
	for id, want := range f.bodies {
		_, body, err := f.Request(id)
		testkit.OK(f.t, err)
		testkit.Frames(f.t, body, want)
	}
	testkit.Equal(f.t, len(testkit.Must(f.Jobs("s", Ready, nil, len(f.bodies)+1))), len(f.bodies))
}

// flip damages the log in place, some bytes after the start of a job's body.
func (f *folder) flip(id uuid.UUID, offset int) {
	log := f.read(ring.LogName)
	at := bytes.LastIndex(log, []byte("body of "+id.String())) + offset
	f.overwrite(ring.LogName, at, []byte{^log[at]})
}

func (f *folder) overwrite(name string, at int, b []byte) {
	file := testkit.Must(os.OpenFile(f.path(name), os.O_WRONLY, 0))
	testkit.Must(file.WriteAt(b, int64(at)))
	testkit.OK(f.t, file.Close())
}

func TestFolderIsPrivateAndExclusive(t *testing.T) {
	f := newFolder(t, 1<<20, 0)
	f.add(1, 1)
	_, err := Open(f.dir, f.cfg)
	testkit.Is(t, err, disk.ErrLocked)
	testkit.Contains(t, err.Error(), f.dir)
	_, err = Repair(f.dir, testkit.Quiet)
	testkit.Is(t, err, disk.ErrLocked)
	f.stop()
	testkit.Equal(t, len(testkit.Must(os.ReadDir(f.dir))), 2)
	testkit.Equal(t, f.size(ring.LogName), 1<<20)
	for name, mode := range map[string]os.FileMode{".": 0o700, ring.LogName: 0o600, index.FileName: 0o600} {
		testkit.Equal(t, testkit.Must(os.Stat(f.path(name))).Mode().Perm(), mode)
	}
}

func TestIndexWithoutLogIsAnError(t *testing.T) {
	f := newFolder(t, 1<<20, 0)
	f.add(1, 1)
	f.stop()
	testkit.OK(t, os.Remove(f.path(ring.LogName)))
	_, err := Open(f.dir, f.cfg)
	testkit.Contains(t, fmt.Sprint(err), "ring.log is missing")
	f.write(ring.LogName, nil)
	_, err = Open(f.dir, f.cfg)
	testkit.Is(t, err, ErrDamaged)
}
