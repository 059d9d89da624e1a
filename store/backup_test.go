package store

import (
	"bytes"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/ring"
)

type writerFunc func([]byte)

func (w writerFunc) Write(b []byte) (int, error) {
	w(b)
	return len(b), nil
}

func (f *folder) backup() []byte {
	var archive bytes.Buffer
	testkit.OK(f.t, f.Backup(&archive))
	return archive.Bytes()
}

func (f *folder) restored(archive []byte) *folder {
	to := &folder{t: f.t, dir: filepath.Join(f.t.TempDir(), "new"), cfg: f.cfg, bodies: maps.Clone(f.bodies)}
	testkit.Must(Restore(to.dir, bytes.NewReader(archive), testkit.Quiet))
	testkit.Equal(f.t, to.check().Damage, nil)
	to.open()
	f.t.Cleanup(to.stop)
	return to
}

func TestSlowBackupWhileTheRingWraps(t *testing.T) {
	const size = 4 << 20
	f := newFolder(t, size, size)
	old := f.add(2000, 1000)
	f.remove(f.add(100, 1000)...)
	then := maps.Clone(f.bodies)

	// The ring turns, and the old jobs go, between any two pieces of the backup.
	var archive bytes.Buffer
	pieces := 0
	testkit.OK(t, f.Backup(writerFunc(func(piece []byte) {
		archive.Write(piece)
		if pieces++; pieces == 1 {
			testkit.Is(t, f.Backup(io.Discard), ErrConflict)
		}
		for range 1 + 10*(pieces%3) {
			passing := f.add(100, 2000)
			testkit.Equal(t, len(passing), 100)
			f.remove(append(passing, old[0])...)
			old = old[1:]
		}
	})))
	f.intact()
	testkit.Equal(t, len(testkit.Must(os.ReadDir(f.dir))), 2)
	f.stop() // until then the cleaner may be writing, and the log is its alone
	testkit.Equal(t, f.engine.Log().End() > 5*size, true)

	f.bodies = then
	f.restored(archive.Bytes()).intact()
}

func TestRestoreRefusesBadBackupsAndFoldersWithData(t *testing.T) {
	f := newFolder(t, 128<<10, 0)
	f.add(2, 10)
	archive := f.backup()
	bad := [][]byte{append(slices.Clone(archive), 0)}
	for i := range archive {
		flipped := slices.Clone(archive)
		flipped[i] ^= 0x10
		bad = append(bad, flipped, archive[:i])
	}
	dir := t.TempDir()
	for _, b := range bad {
		_, err := Restore(dir, bytes.NewReader(b), testkit.Quiet)
		testkit.Is(t, err, ErrBadBackup)
		testkit.Equal(t, len(testkit.Must(os.ReadDir(dir))), 0)
	}
	f.add(1, 10)
	f.stop()
	_, err := Restore(f.dir, bytes.NewReader(archive), testkit.Quiet)
	testkit.Is(t, err, ErrConflict)
	f.open()
	f.intact()
}

func TestBackupOfADamagedLogFails(t *testing.T) {
	f := newFolder(t, 128<<10, 0)
	f.flip(f.add(3, 10)[1], 0)
	testkit.Is(t, f.Backup(io.Discard), ErrDamaged)
}

func TestReadOnlyStoreShowsAllAndChangesNothing(t *testing.T) {
	f := newFolder(t, 1<<20, 0)
	f.remove(f.add(50, 10)[:10]...)
	f.stop()
	earlier := f.read(index.FileName)
	f.open()
	f.remove(f.add(50, 10)[:10]...)
	f.stop()
	log := f.read(ring.LogName)
	for _, indexFile := range [][]byte{f.read(index.FileName), earlier, []byte("garbage")} {
		f.write(index.FileName, indexFile)
		f.Ring = testkit.Must(OpenReadOnly(f.dir, f.cfg))
		f.intact()
		testkit.OK(t, testkit.Must(OpenReadOnly(f.dir, f.cfg)).Close())
		_, err := Open(f.dir, f.cfg)
		testkit.Is(t, err, disk.ErrLocked)
		testkit.Equal(t, testkit.Must(f.Census())["s"], Counts{Ready: 80})
		testkit.Is(t, f.apply(f.job(1))[0].Err, ErrClosed)
		f.restored(f.backup()).intact()
		f.stop()
		testkit.Equal(t, bytes.Equal(f.read(ring.LogName), log) && bytes.Equal(f.read(index.FileName), indexFile), true)
	}
}

func TestUsage(t *testing.T) {
	f := newFolder(t, 1<<20, 1<<20)
	ids := f.add(2000, 1000)
	testkit.Eventually(t, "it is full", func() bool { return f.Usage().Full })
	u, drawn := f.Usage(), int64(0)
	for _, live := range u.Arcs {
		drawn += live
	}
	testkit.Equal(t, u.Live > int64(len(ids))*1000 && u.Live <= u.Used && u.Used <= u.Capacity && u.Size == 1<<20, true)
	testkit.Equal(t, drawn > u.Live*99/100 && drawn <= u.Live && u.Arcs[UsageArcs-1] == 0, true)
	f.remove(ids...)
	testkit.Eventually(t, "it is empty", func() bool { return f.Usage().Live == 0 && !f.Usage().Full })
}
