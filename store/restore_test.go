package store

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"
	"testing/iotest"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/simdisk"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
	"github.com/titanicmq/titanic/store/internal/ring"
	"github.com/titanicmq/titanic/store/job"
)

type watchedReader struct {
	io.Reader
	wasRead bool
}

func (r *watchedReader) Read(b []byte) (int, error) {
	r.wasRead = true
	return r.Reader.Read(b)
}

// The disk fails at each operation of a restore in turn, and then the process dies or the power is cut.
func TestSimARestoreThatIsCutShortLeavesAllJobsOrARefusal(t *testing.T) {
	f := newFolder(t, 128<<10, 0)
	f.add(20, 1000)
	archive := f.backup()
	v := testkit.Must(Config{Size: 128 << 10, Logger: testkit.Quiet}.env())
	v.IndexDir, v.IndexMode = indextest.Lock(t, t.TempDir()), index.Mode{NoSync: true}
	const endsPerStep = 4
	refusals := 0
	for round, finished := 0, false; !finished; round++ {
		testkit.Equal(t, round < 1000, true)
		testkit.OK(t, disk.RemoveIfPresent(v.IndexDir, index.FileName))
		d, input := simdisk.New(uint64(round)), &watchedReader{Reader: bytes.NewReader(archive)}
		d.FailAfter(round / endsPerStep)
		_, err := restore(d, input, v)
		if finished = err == nil && round%endsPerStep == endsPerStep-1; round%endsPerStep == 0 {
			d.Restart()
		} else {
			d.CutPower()
		}
		if !input.wasRead { // the mark is not durable yet
			continue
		}
		e, _, refusal := ring.Open(d, v)
		if err != nil && errors.Is(refusal, ErrUnfinishedRestore) {
			refusals++
			testkit.Must(restore(d, bytes.NewReader(archive), v))
			e, _, refusal = ring.Open(d, v)
		}
		testkit.OK(t, refusal)
		testkit.Equal(t, e.Table().Tally("s"), job.Tally{Ready: 20})
		testkit.OK(t, e.CloseIndex())
	}
	testkit.Equal(t, refusals > 10*endsPerStep, true)
}

func TestAnExpectedRestoreOutlastsFailedOnes(t *testing.T) {
	f := newFolder(t, 128<<10, 0)
	f.add(2, 10)
	archive := f.backup()
	f.stop()
	testkit.Is(t, ExpectRestore(f.dir), ErrConflict)
	testkit.Equal(t, len(testkit.Must(os.ReadDir(f.dir))), 2)

	f.dir = t.TempDir()
	testkit.OK(t, ExpectRestore(f.dir))
	for _, bad := range []io.Reader{bytes.NewReader(nil), bytes.NewReader(archive[:len(archive)-1]), iotest.ErrReader(io.ErrClosedPipe)} {
		_, err := Restore(f.dir, bad, testkit.Quiet)
		testkit.Equal(t, err != nil, true)
		testkit.Equal(t, f.size(ring.RestoringName), 0)
		_, err = Open(f.dir, f.cfg)
		testkit.Is(t, err, ErrUnfinishedRestore)
	}
	testkit.Must(Restore(f.dir, bytes.NewReader(archive), testkit.Quiet))
	testkit.Equal(t, len(testkit.Must(os.ReadDir(f.dir))), 2)
	f.open()
	f.intact()
}
