package index

import (
	"errors"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
)

func TestARuinedIndexLeavesNoCallWaiting(t *testing.T) {
	for name, ruin := range indextest.Ruins {
		t.Run(name, func(t *testing.T) {
			dir := indextest.Lock(t, t.TempDir())
			addJobs(t, dir, 100)
			x, meta, err := Open(dir, Mode{})
			testkit.OK(t, err)
			testkit.OK(t, ruin(dir.Path(FileName)))
			returned := func(call func() error) error {
				done := make(chan error, 1)
				go func() { done <- call() }()
				return testkit.Receive(t, done)
			}
			for range 2 {
				testkit.Is(t, returned(func() error { _, err := x.Get(uuid.New()); return err }), ErrDamaged)
				testkit.Is(t, returned(func() error { return x.Write(newMemtable(0), meta) }), ErrDamaged)
				testkit.Is(t, returned(func() error { _, err := x.compacted(dir, Mode{}); return err }), ErrDamaged)
				testkit.Equal(t, x.bloated(), false)
			}
			testkit.OK(t, returned(x.Close))
		})
	}
}

// The writer and a reader are in their transactions when another reader's panic leaves bbolt locked.
func TestCallsThatAreUnderWayOutliveAnAbandonedIndex(t *testing.T) {
	dir := indextest.Lock(t, t.TempDir())
	b := testkit.Must(createBolt(dir, FileName, Mode{NoSync: true}))
	begun, goOn, results := make(chan struct{}), make(chan struct{}), make(chan error)
	pause := func(*bolt.Tx) error {
		begun <- struct{}{}
		<-goOn
		return nil
	}
	for _, call := range []func(func(*bolt.Tx) error) error{b.view, b.update} {
		go func() { results <- call(pause) }()
		testkit.Receive(t, begun)
	}
	testkit.Must(b.file.WriteAt(make([]byte, 2*os.Getpagesize()), 0))
	testkit.Is(t, b.view(pause), ErrDamaged)
	close(goOn)
	testkit.Is(t, errors.Join(testkit.Receive(t, results), testkit.Receive(t, results)), errAbandoned)

	go func() { results <- b.close() }()
	testkit.OK(t, testkit.Receive(t, results))
	testkit.Is(t, b.file.Close(), os.ErrClosed)
}

func TestAnAbandonedIndexKeepsNoLockAndNoRoom(t *testing.T) {
	dir := indextest.Lock(t, t.TempDir())
	abandon := func(b *boltFile) *boltFile {
		testkit.Is(t, b.update(func(*bolt.Tx) error { panic("a bad page") }), ErrDamaged)
		return b
	}
	b := testkit.Must(createBolt(dir, FileName, Mode{NoSync: true}))
	testkit.OK(t, b.update(func(tx *bolt.Tx) error { _, err := tx.CreateBucket(metaBucket); return err }))
	testkit.OK(t, abandon(b).close())

	b = abandon(testkit.Must(openBolt(dir, FileName, Mode{NoSync: true})))
	deleted := testkit.Must(dir.OpenToRead(FileName))
	testkit.OK(t, errors.Join(dir.Remove(FileName), b.close()))
	testkit.Equal(t, testkit.Must(deleted.Size()), 0)
	testkit.OK(t, deleted.Close())
}

func TestReadersAndAWriterThatGrowsTheFileDoNotHoldEachOtherUp(t *testing.T) {
	b := testkit.Must(createBolt(indextest.Lock(t, t.TempDir()), FileName, Mode{NoSync: true}))
	var readers sync.WaitGroup
	var written atomic.Bool
	for range 8 {
		readers.Go(func() {
			for !written.Load() {
				if err := b.view(func(*bolt.Tx) error { runtime.Gosched(); return nil }); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	done := make(chan error)
	go func() {
		var err error
		for size := 32 << 10; size <= 8<<20 && err == nil; size *= 2 { // each needs a larger mapping
			err = b.update(func(tx *bolt.Tx) error {
				return testkit.Must(tx.CreateBucketIfNotExists(entriesBucket)).Put(metaKey, make([]byte, size))
			})
		}
		written.Store(true)
		readers.Wait()
		done <- errors.Join(err, b.close())
	}()
	testkit.OK(t, testkit.Receive(t, done))
}
