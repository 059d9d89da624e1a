package store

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
)

// ruins are what can befall the file of an index that is open.
var ruins = map[string]func(*folder){
	"emptied": func(f *folder) { testkit.OK(f.t, os.Truncate(f.path(indexName), 0)) },
	"zeroed":  func(f *folder) { f.overwrite(indexName, 0, make([]byte, f.size(indexName))) },
	"cut off after its first pages": func(f *folder) {
		testkit.OK(f.t, os.Truncate(f.path(indexName), int64(2*os.Getpagesize())))
	},
}

func TestARuinedIndexLeavesNoCallWaiting(t *testing.T) {
	for name, ruin := range ruins {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t, 1<<20, 0)
			f.add(100, 10)
			f.stop()
			dir := lock(t, f.dir)
			x, m, err := openIndex(dir, boltMode{})
			testkit.OK(t, err)
			ruin(f)
			returned := func(call func() error) error {
				done := make(chan error, 1)
				go func() { done <- call() }()
				return testkit.Receive(t, done)
			}
			for range 2 {
				testkit.Is(t, returned(func() error { _, err := x.get(uuid.New()); return err }), errIndex)
				testkit.Is(t, returned(func() error { return x.write(newLayer(0), m.encode()) }), errIndex)
				testkit.Is(t, returned(func() error { _, err := x.compacted(dir, boltMode{}); return err }), errIndex)
				testkit.Equal(t, x.bloated(), false)
			}
			testkit.OK(t, returned(x.close))
		})
	}
}

// The writer and a reader are in their transactions when another reader's panic leaves bbolt locked.
func TestCallsThatAreUnderWayOutliveAnAbandonedIndex(t *testing.T) {
	dir := lock(t, t.TempDir())
	b := testkit.Must(createBolt(dir, indexName, boltMode{noSync: true}))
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
	testkit.Is(t, b.view(pause), errIndex)
	close(goOn)
	testkit.Is(t, errors.Join(testkit.Receive(t, results), testkit.Receive(t, results)), errAbandoned)

	go func() { results <- b.close() }()
	testkit.OK(t, testkit.Receive(t, results))
	testkit.Is(t, b.file.Close(), os.ErrClosed)
}

func TestAnAbandonedIndexKeepsNoLockAndNoRoom(t *testing.T) {
	dir := lock(t, t.TempDir())
	abandon := func(b *boltFile) *boltFile {
		testkit.Is(t, b.update(func(*bolt.Tx) error { panic("a bad page") }), errIndex)
		return b
	}
	b := testkit.Must(createBolt(dir, indexName, boltMode{noSync: true}))
	testkit.OK(t, b.update(func(tx *bolt.Tx) error { _, err := tx.CreateBucket(metaBucket); return err }))
	testkit.OK(t, abandon(b).close())

	b = abandon(testkit.Must(openBolt(dir, indexName, boltMode{noSync: true})))
	deleted := testkit.Must(dir.OpenToRead(indexName))
	testkit.OK(t, errors.Join(dir.Remove(indexName), b.close()))
	testkit.Equal(t, testkit.Must(deleted.Size()), 0)
	testkit.OK(t, deleted.Close())
}

func TestReadersAndAWriterThatGrowsTheFileDoNotHoldEachOtherUp(t *testing.T) {
	b := testkit.Must(createBolt(lock(t, t.TempDir()), indexName, boltMode{noSync: true}))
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

func TestAnIndexThatIsRuinedWhileInUseIsRebuilt(t *testing.T) {
	for name, ruin := range ruins {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t, 1<<20, 0)
			ids := f.add(400, 10)
			f.stop()
			f.open()
			ruin(f)
			var readers sync.WaitGroup
			for _, id := range ids {
				readers.Go(func() {
					if _, err := f.Job(id); err != nil {
						t.Errorf("job %s: %v", id, err)
					}
				})
			}
			f.add(10, 10)
			readers.Wait()
			testkit.Contains(t, f.log.String(), "the index is rebuilt")
			f.intact()
			f.stop()
			testkit.Equal(t, f.check().Damage, nil)
		})
	}
}
