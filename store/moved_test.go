package store

import (
	"bytes"
	"fmt"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/ring"
)

// logLosses are the ways in which a running store's log can cease to be the one
// on disk, each with what the store should say. older is an earlier copy of the log.
var logLosses = map[string]struct {
	lose  func(f *folder, older []byte) error
	cause string
}{
	"the folder is removed": {func(f *folder, _ []byte) error { return os.RemoveAll(f.dir) }, "was removed or moved"},
	"the folder is moved":   {func(f *folder, _ []byte) error { return os.Rename(f.dir, f.dir+".old") }, "was removed or moved"},
	"the folder is replaced by one with a link to the log": {func(f *folder, _ []byte) error {
		testkit.OK(f.t, os.Rename(f.dir, f.dir+".old"))
		testkit.OK(f.t, os.Mkdir(f.dir, 0o700))
		return os.Link(f.dir+".old/"+ring.LogName, f.path(ring.LogName))
	}, "was replaced"},
	"the log is removed": {func(f *folder, _ []byte) error { return os.Remove(f.path(ring.LogName)) }, "ring.log was removed or moved"},
	"the log is renamed": {func(f *folder, _ []byte) error { return os.Rename(f.path(ring.LogName), f.path("old")) }, "ring.log was removed or moved"},
	"the log is replaced by a copy": {func(f *folder, _ []byte) error {
		f.write("copy", f.read(ring.LogName))
		return os.Rename(f.path("copy"), f.path(ring.LogName))
	}, "ring.log was replaced"},
	"the log is overwritten with an older copy": {func(f *folder, older []byte) error { return os.WriteFile(f.path(ring.LogName), older, 0o600) }, "overwritten"},
	"the log is emptied":                        {func(f *folder, _ []byte) error { return os.Truncate(f.path(ring.LogName), 0) }, "cut short"},
	"the log is cut in half":                    {func(f *folder, _ []byte) error { return os.Truncate(f.path(ring.LogName), f.size(ring.LogName)/2) }, "cut short"},
}

// openFolder is newFolder for a store whose Close may fail.
func openFolder(t *testing.T, dir string, cfg Config) *folder {
	f := &folder{t: t, dir: dir, cfg: cfg, log: &testkit.Log{}, bodies: map[uuid.UUID]string{}}
	f.cfg.Size, f.cfg.Logger = 128<<10, f.log.Logger()
	f.open()
	t.Cleanup(func() { _ = f.Close() }) // the test checks the result
	return f
}

func (f *folder) hasStopped() bool {
	synctest.Wait()
	select {
	case <-f.Done():
		return true
	default:
		return false
	}
}

func TestAStoreStopsWhenItsLogIsNoLongerTheOneOnDisk(t *testing.T) {
	submitForASecond := func(f *folder) {
		for range 20 {
			time.Sleep(time.Second / 20)
			f.apply(f.job(1))
		}
		testkit.Equal(f.t, f.apply(f.job(1))[0].Err != nil && f.hasStopped(), true)
	}
	for activity, c := range map[string]struct {
		cfg  Config
		then func(*folder)
	}{
		"busy":                 {then: submitForASecond},
		"busy and not syncing": {Config{SyncInterval: time.Hour}, submitForASecond},
		"idle": {then: func(f *folder) {
			time.Sleep(time.Second)
			testkit.Equal(f.t, f.hasStopped(), true)
		}},
		"growing at once":  {then: func(f *folder) { f.apply(f.job(300 << 10)) }},
		"stopping at once": {then: func(*folder) {}},
	} {
		for name, loss := range logLosses {
			t.Run(activity+"/"+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					f := openFolder(t, t.TempDir()+"/data", c.cfg)
					older := f.read(ring.LogName)
					f.add(3, 10)
					time.Sleep(2 * ring.CheckpointAge)
					testkit.Equal(t, f.hasStopped(), false)
					testkit.OK(t, loss.lose(f, older))
					c.then(f)
					testkit.Contains(t, fmt.Sprint(f.Close()), f.dir, loss.cause)
				})
			})
		}
	}
}

func TestAStoreLeavesTheFilesOfItsSuccessorAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first := openFolder(t, t.TempDir()+"/data", Config{})
		first.add(3, 10)
		synctest.Wait()
		testkit.OK(t, os.Rename(first.dir, first.dir+".old"))
		second := openFolder(t, first.dir, Config{})
		second.add(5, 10)
		second.stop()
		indexFile := second.read(index.FileName)
		// A rebuild deletes the index and creates another.
		testkit.Contains(t, fmt.Sprint(first.rebuild()), "was replaced")
		testkit.Equal(t, bytes.Equal(second.read(index.FileName), indexFile), true)
	})
}

func TestAStoreGoesOnWhileItsLogIsInPlace(t *testing.T) {
	for name, disturb := range map[string]func(*folder){
		"the process changes its directory": func(f *folder) { f.t.Chdir(f.t.TempDir()) },
		"the first header is damaged":       func(f *folder) { f.overwrite(ring.LogName, 20, []byte("xx")) },
		"the second header is damaged":      func(f *folder) { f.overwrite(ring.LogName, 4096+20, []byte("xx")) },
		"the index is removed":              func(f *folder) { testkit.OK(f.t, os.Remove(f.path(index.FileName))) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			synctest.Test(t, func(t *testing.T) {
				// The log is a symbolic link to a file outside the folder.
				f := openFolder(t, "data", Config{})
				f.stop()
				testkit.OK(t, os.Rename(f.path(ring.LogName), "elsewhere"))
				testkit.OK(t, os.Symlink("../elsewhere", f.path(ring.LogName)))
				f.open()
				synctest.Wait()
				disturb(f)
				f.add(3, 10)
				time.Sleep(2 * ring.CheckpointAge)
				f.intact()
				f.stop()
			})
		})
	}
}
