package store

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/simdisk"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/ring"
)

func TestOneOldJobDoesNotPinTheRing(t *testing.T) {
	const size = 1 << 20
	f := newFolder(t, size, 0)
	old := f.add(1, 50_000)[0]
	body, stop := f.bodies[old], make(chan struct{})
	var reader sync.WaitGroup
	reader.Go(func() { // reads race with the job's moves
		for {
			select {
			case <-stop:
				return
			default:
				if _, got, err := f.Request(old); err != nil || string(got[0]) != body {
					t.Errorf("the old job cannot be read: %v", err)
					return
				}
			}
		}
	})
	for range 21 * size / 100_000 {
		ids := f.add(10, 10_000)
		testkit.Equal(t, len(ids), 10)
		f.remove(ids...)
		testkit.Equal(t, f.size(ring.LogName), size)
	}
	close(stop)
	reader.Wait()
	f.stop()
	f.open()
	f.intact()
}

func TestEndlessRetriesUseBoundedSpace(t *testing.T) {
	const size = 256 << 10
	f := newFolder(t, size, 0)
	var round []Change
	for _, id := range f.add(100, 100) {
		round = append(round, Postpone{Ref: f.ref(id), Reason: "not yet", Until: time.Now()}, Advance{ID: id})
	}
	for range 300 {
		f.must(round...)
	}
	f.intact()
	f.stop()
	testkit.Equal(t, f.size(ring.LogName), size)
	testkit.Equal(t, f.size(index.FileName) <= size, true)
}

func TestFileGrowsAheadOfNeedAndShrinksBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 1 << 20
		f := newFolder(t, size, 0)
		var backlog []uuid.UUID
		sizes := map[int64]bool{}
		for range 100 {
			backlog = append(backlog, f.add(10, 10_000)...)
			synctest.Wait()
			sizes[f.size(ring.LogName)] = true
			testkit.Equal(t, f.size(ring.LogName) > int64(len(backlog))*10_000*3/2, true)
		}
		testkit.Equal(t, len(sizes) < 12, true)
		f.remove(backlog[1 : len(backlog)-1]...)
		time.Sleep(2 * ring.ShrinkDelay)
		synctest.Wait()
		testkit.Equal(t, f.size(ring.LogName), size)
		f.stop()
		f.open()
		f.intact()
	})
}

func TestFullStoreStillRepliesAndCloses(t *testing.T) {
	const limit = 1 << 20
	f := newFolder(t, limit/4, limit)
	ids := f.add(2000, 1000)
	testkit.Equal(t, len(ids) > 600 && len(ids) < 2000, true)
	testkit.Equal(t, f.size(ring.LogName), limit)
	for i := range 2 {
		testkit.Equal(t, len(f.add(1, 1000)), 0)
		f.intact()
		// Replies as large as their requests go on, through several laps.
		for _, id := range ids[i*300:][:300] {
			f.must(Finish{Ref: f.ref(id), Reply: frame.Text(f.bodies[id])})
			delete(f.bodies, id)
		}
		f.stop()
		f.open()
	}
	last := ids[len(ids)-1]
	testkit.Is(t, f.apply(Finish{Ref: f.ref(last), Reply: [][]byte{make([]byte, limit/5)}})[0].Err, ErrFull)
	testkit.Is(t, f.apply(f.job(limit))[0].Err, ErrTooLarge)
	f.remove(ids[200:300]...)
	testkit.Equal(t, len(f.add(90, 1000)), 90)
	testkit.Equal(t, f.size(ring.LogName), limit)
	f.intact()
}

// The cost of a commit is counted in pages written, which does not depend on the machine.
func TestSimMillionJobsLeaveNoTrace(t *testing.T) {
	f := newFolder(t, 16<<20, 0)
	commitCost := func() (pages int64) {
		f.stop()
		dir := testkit.Must(disk.Lock(f.dir))
		x, meta, err := index.Open(dir, index.Mode{})
		testkit.OK(t, err)
		testkit.OK(t, x.Write(&index.Memtable{}, meta))
		pages = x.PagesWritten()
		testkit.OK(t, x.Close())
		testkit.OK(t, dir.Close())
		f.open()
		return pages
	}
	f.add(1, 1)
	before := commitCost()
	var batches [][]uuid.UUID
	for range 100 {
		batches = append(batches, f.add(10_000, 1))
	}
	testkit.Equal(t, f.size(index.FileName) > 50<<20, true)
	for _, ids := range batches {
		f.remove(ids...)
	}
	after := commitCost()
	t.Logf("a commit writes %d pages before and %d after; index.db has %d bytes", before, after, f.size(index.FileName))
	testkit.Equal(t, after <= before+1, true)
	testkit.Equal(t, f.size(index.FileName) <= 4<<20, true)
	f.intact()
}

func onSimulatedDisk(t *testing.T, cfg Config) (*folder, *simdisk.Disk) {
	cfg.Size, cfg.Logger = 4<<20, testkit.Quiet
	d, v := simdisk.New(1), testkit.Must(cfg.env())
	e, _, err := ring.Open(d, v)
	testkit.OK(t, err)
	return &folder{t: t, Ring: start(e, v, func(cause error) error { return cause }), bodies: map[uuid.UUID]string{}}, d
}

func TestOneSyncCommitsABatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, d := onSimulatedDisk(t, Config{})
		defer f.stop()
		synctest.Wait()
		before := d.Syncs.Load()
		f.add(10_000, 10)
		synctest.Wait()
		testkit.Equal(t, d.Syncs.Load()-before, 1)
	})
}

func TestLateSyncComesWithinItsInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, d := onSimulatedDisk(t, Config{SyncInterval: 50 * time.Millisecond})
		defer f.stop()
		synctest.Wait()
		before := d.Syncs.Load()
		f.add(1, 10)
		synctest.Wait()
		testkit.Equal(t, d.Syncs.Load()-before, 0)
		time.Sleep(50 * time.Millisecond)
		synctest.Wait()
		testkit.Equal(t, d.Syncs.Load()-before, 1)
	})
}

func TestFailedWriteOrSyncStopsTheStore(t *testing.T) {
	for succeeding, cause := range []string{"write the log", "sync the log"} {
		synctest.Test(t, func(t *testing.T) {
			f, d := onSimulatedDisk(t, Config{})
			f.add(1, 10)
			synctest.Wait()
			d.FailAfter(succeeding)
			j := f.job(10)
			testkit.Is(t, f.apply(j)[0].Err, simdisk.ErrDown)
			<-f.Done()
			testkit.Is(t, f.apply(j)[0].Err, ErrClosed)
			testkit.Contains(t, f.Close().Error(), cause)
			testkit.Equal(t, d.Refused, 1)
		})
	}
}
