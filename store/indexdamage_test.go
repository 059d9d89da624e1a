package store

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
	"github.com/titanicmq/titanic/store/internal/ring"
	"github.com/titanicmq/titanic/store/job"
)

// inChildProcess runs the test again in a process of its own, so that a stack
// overflow or a lack of memory fails this test alone.
func inChildProcess(t *testing.T, test func()) {
	const variable, maxHeap = "STORE_TEST_CHILD", 1 << 30
	if os.Getenv(variable) == "" {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=5m")
		child.Env = append(os.Environ(), variable+"=1")
		out, err := child.CombinedOutput()
		if err != nil || !bytes.Contains(out, []byte("--- PASS: "+t.Name())) {
			t.Fatalf("%v:\n%.3000s", err, out[max(0, bytes.LastIndex(out, []byte("=== RUN"))):])
		}
		return
	}
	debug.SetMaxStack(32 << 20)
	go func() {
		for stats := new(runtime.MemStats); t.Context().Err() == nil; time.Sleep(50 * time.Millisecond) {
			if runtime.ReadMemStats(stats); stats.HeapAlloc > maxHeap {
				panic("the heap has passed 1 GiB")
			}
		}
	}()
	test()
}

// newIndexImage gives a store an index with every type of page, and stops it.
func newIndexImage(f *folder) indextest.Image {
	for range 3 {
		f.remove(f.add(150, 10)[20:50]...)
		f.stop()
		f.open()
	}
	f.stop()
	return indextest.ReadImage(f.t, f.path(index.FileName))
}

// survives checks that all that can be done with a stopped store gives the right answers.
func (f *folder) survives() {
	f.Ring = testkit.Must(OpenReadOnly(f.dir, f.cfg))
	f.intact()
	f.stop()
	f.open()
	f.intact()
	ids := slices.SortedFunc(maps.Keys(f.bodies), func(a, b uuid.UUID) int { return job.CompareIDs(&a, &b) })
	f.remove(ids[:len(ids)/2]...)
	f.add(100, 10)
	f.stop()
	testkit.Equal(f.t, f.check().Damage, nil)
}

func TestNoContentOfTheIndexDoesMoreThanCauseARebuild(t *testing.T) {
	inChildProcess(t, func() {
		f := newFolder(t, 256<<10, 0)
		sound := newIndexImage(f)
		log, bodies := f.read(ring.LogName), f.bodies
		try := func(t *testing.T, seed int, damage func(indextest.Image)) Report {
			m := sound
			m.Bytes, m.Random = slices.Clone(m.Bytes), rand.New(rand.NewPCG(uint64(seed), 0))
			damage(m)
			f := &folder{t: t, dir: t.TempDir(), cfg: f.cfg, bodies: maps.Clone(bodies)}
			f.write(ring.LogName, log)
			f.write(index.FileName, m.Bytes)
			report := f.check()
			f.survives()
			return report
		}
		for _, name := range slices.Sorted(maps.Keys(indextest.Damage)) {
			t.Run(name, func(t *testing.T) {
				for seed := range 3 {
					testkit.Equal(t, len(try(t, seed, indextest.Damage[name]).Damage), 1)
				}
			})
		}
		t.Run("flipped bits", func(t *testing.T) {
			for seed := range 40 {
				try(t, seed, func(m indextest.Image) {
					for range 1 + seed%3 {
						_, page := m.Pick("meta", "branch", "leaf", "leaf", "freelist")
						page[m.Random.IntN([]int{64, 512, os.Getpagesize()}[m.Random.IntN(3)])] ^= 1 << m.Random.IntN(8)
					}
				})
			}
		})
	})
}

func TestAnIndexThatIsRuinedWhileInUseIsRebuilt(t *testing.T) {
	for name, ruin := range indextest.Ruins {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t, 1<<20, 0)
			ids := f.add(400, 10)
			f.stop()
			f.open()
			testkit.OK(t, ruin(f.path(index.FileName)))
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
