package store

import (
	"os"
	"sync"
	"testing"

	"github.com/google/uuid"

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
