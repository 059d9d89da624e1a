package store

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/ring"
)

func (f *folder) check() Report { return testkit.Must(Check(f.dir)) }

// repair expects a repair to leave a sound store and a copy.
func (f *folder) repair() Report {
	f.t.Helper()
	before := f.read(ring.LogName)
	report := testkit.Must(Repair(f.dir, testkit.Quiet))
	testkit.Equal(f.t, bytes.Equal(testkit.Must(os.ReadFile(report.Copy)), before), true)
	testkit.Equal(f.t, f.check().Damage, nil)
	f.open()
	return report
}

// rebuild has the store rebuild its index and stop, and returns the result of Close.
func (f *folder) rebuild() error {
	f.runTask(rebuildTask{f.engine.Table(), index.ErrDamaged})
	return f.Close()
}

func (f *folder) refusesToStart() {
	f.t.Helper()
	_, err := Open(f.dir, f.cfg)
	testkit.Is(f.t, err, ErrDamaged)
}

func TestDamageFoundOnAReadCostsOneJob(t *testing.T) {
	f := newFolder(t, 256<<10, 256<<10)
	ids := f.add(10, 100)
	f.stop() // or it would be read from memory
	f.open()
	f.flip(ids[4], 3)
	_, body, err := f.Request(ids[4])
	testkit.Is(t, err, ErrDamaged)
	testkit.Frames(t, body)
	// The ring turns past the damage, and the job is then failed for good.
	for range 50 {
		f.remove(f.add(10, 2000)...)
	}
	f.stop()
	testkit.Equal(t, f.check().Damage, nil)
	f.open()
	testkit.Contains(t, testkit.Must(f.Job(ids[4])).Error, "damaged")
	testkit.Is(t, f.apply(Retry{ID: ids[4]})[0].Err, ErrConflict)
	delete(f.bodies, ids[4])
	f.intact()
}

func TestDamageInTheLastRecordAfterACleanStop(t *testing.T) {
	f := newFolder(t, 1<<20, 0)
	ids := f.add(5, 100)
	f.stop()
	f.flip(ids[4], 0)
	f.refusesToStart()
	testkit.Equal(t, f.repair().Lost, []Loss{{ids[4], "s", true}})
	testkit.Equal(t, testkit.Must(f.Job(ids[4])).State, Failed)
	delete(f.bodies, ids[4])
	f.intact()
}

func TestRepairSavesWhatFollowsTheDamage(t *testing.T) {
	for name, test := range map[string]struct {
		offset    int
		keepIndex bool
	}{"body": {5, true}, "record header": {-65, true}, "body, with no index": {5, false}} {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t, 1<<20, 0)
			ids := f.add(300, 100)
			f.remove(ids[200])
			f.stop()
			f.flip(ids[7], test.offset)
			if !test.keepIndex {
				testkit.OK(t, os.Remove(f.path(index.FileName)))
				f.refusesToStart()
			}
			want := []Loss{{ids[7], "s", test.keepIndex}}
			found := f.check()
			testkit.Equal(t, [2]int{found.Records, len(found.Damage)}, [2]int{300, 1})
			testkit.Equal(t, found.Lost, want)
			testkit.Equal(t, f.repair().Lost, want)
			delete(f.bodies, ids[7])
			f.intact()
		})
	}
}

// Only the index still knows of the close, so no start may throw that away.
func TestRepairBringsNoClosedJobBack(t *testing.T) {
	for name, meanwhile := range map[string]func(*folder){
		"at once": func(*folder) {},
		"after a rebuild that failed": func(f *folder) {
			f.open()
			testkit.Is(f.t, f.rebuild(), ErrDamaged)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t, 1<<20, 0)
			ids := f.add(3, 10)
			f.remove(ids[1])
			f.add(1, 10)
			f.stop()
			f.overwrite(ring.LogName, bytes.LastIndex(f.read(ring.LogName), ids[1][:]), []byte("garbage"))
			meanwhile(f)
			testkit.Equal(t, f.repair().Lost, nil)
			f.intact()
		})
	}
}

func TestRepairOfTheFilesOwnStructure(t *testing.T) {
	const slot = 16 << 10
	for name, test := range map[string]struct {
		damage func(*folder)
		starts bool
		loses  bool
	}{
		"one header":   {func(f *folder) { f.overwrite(ring.LogName, 20, []byte("xx")) }, true, false},
		"one label":    {func(f *folder) { f.overwrite(ring.LogName, 2*slot+10, []byte("xx")) }, true, false},
		"both headers": {func(f *folder) { f.overwrite(ring.LogName, 0, make([]byte, 8192)) }, false, false},
		"a whole slot": {func(f *folder) { f.overwrite(ring.LogName, 3*slot, make([]byte, slot)) }, false, true},
		"a cut file":   {func(f *folder) { testkit.OK(f.t, os.Truncate(f.path(ring.LogName), 4*slot+99)) }, false, true},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t, 1<<20, 0)
			f.add(100, 700)
			f.stop()
			test.damage(f)
			testkit.Equal(t, len(f.check().Damage) > 0, true)
			if test.starts {
				f.open()
				f.intact()
				f.stop()
				testkit.Equal(t, f.check().Damage, nil)
				return
			}
			f.refusesToStart()
			lost := f.repair().Lost
			testkit.Equal(t, len(lost) > 0 && len(lost) < 50, test.loses)
			for _, loss := range lost {
				delete(f.bodies, loss.ID)
			}
			f.intact()
		})
	}
}

func TestBadIndexIsRebuilt(t *testing.T) {
	page := os.Getpagesize()
	for name, damage := range map[string]func(f *folder, indexFile []byte){
		"deleted":   func(f *folder, _ []byte) { testkit.OK(f.t, os.Remove(f.path(index.FileName))) },
		"empty":     func(f *folder, _ []byte) { f.write(index.FileName, nil) },
		"truncated": func(f *folder, indexFile []byte) { f.write(index.FileName, indexFile[:5*page]) },
		"zeroed":    func(f *folder, indexFile []byte) { f.write(index.FileName, make([]byte, len(indexFile))) },
		"zeroed but for its first pages": func(f *folder, indexFile []byte) {
			f.overwrite(index.FileName, 2*page, make([]byte, len(indexFile)-2*page))
		},
		"of another log": func(f *folder, _ []byte) {
			other := newFolder(f.t, 1<<20, 0)
			other.add(3, 1)
			other.stop()
			f.write(index.FileName, other.read(index.FileName))
		},
		"of a copy that went another way": func(f *folder, indexFile []byte) {
			log, bodies := f.read(ring.LogName), f.bodies
			f.bodies = map[uuid.UUID]string{}
			f.open()
			f.add(1, 10)
			f.stop()
			theirs := f.read(index.FileName)
			f.write(ring.LogName, log)
			f.write(index.FileName, indexFile)
			f.bodies = bodies
			f.open()
			f.add(2, 10)
			f.stop()
			f.write(index.FileName, theirs)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t, 1<<20, 0)
			f.remove(f.add(1000, 10)[:100]...)
			f.stop()
			damage(f, f.read(index.FileName))
			f.open()
			testkit.Contains(t, f.log.String(), "rebuilding the index", "the index is rebuilt")
			f.intact()
			f.stop()
			testkit.Equal(t, f.check().Damage, nil)
		})
	}
}

// Damage deep in the index is met only when it is read, by a lookup or by the cleaner.
func TestIndexDamagedInOnePlace(t *testing.T) {
	f := newFolder(t, 256<<10, 256<<10)
	ids := f.add(400, 10)
	f.stop()
	log, indexFile := f.read(ring.LogName), f.read(index.FileName)
	random, page := rand.New(rand.NewPCG(1, 1)), os.Getpagesize()
	for round := range 24 {
		at := bytes.Index(indexFile, ids[random.IntN(len(ids))][:])
		broken := slices.Clone(indexFile)
		if round%3 == 0 {
			clear(broken[at/page*page:][:page])
		} else {
			broken[at+random.IntN(20)] ^= 1 << random.IntN(8)
		}
		f.write(ring.LogName, log)
		f.write(index.FileName, broken)
		if round%3 == 0 {
			testkit.Contains(t, f.check().Damage[0], index.FileName)
		}
		f.open()
		for range 20 * (round % 2) {
			f.remove(f.add(10, 2000)...)
		}
		f.intact()
		f.stop()
	}
}

func TestLackOfDescriptorsDoesNotStopTheStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFolder(t, 1<<20, 0)
		withDescriptors(t, 3, func() { // the first checkpoint has to create a file
			f.add(3, 10)
			time.Sleep(3 * ring.CheckpointAge)
		})
		testkit.Contains(t, f.log.String(), "too many open files")
		f.intact()
	})
}

func withDescriptors(t *testing.T, n uint64, f func()) {
	var limit syscall.Rlimit
	testkit.OK(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	testkit.OK(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: n, Max: limit.Max}))
	defer func() { testkit.OK(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)) }()
	f()
}

func TestLackOfDescriptorsIsNotDamage(t *testing.T) {
	f := newFolder(t, 1<<20, 0)
	f.add(3, 10)
	f.stop()
	// One more is allowed each time, so that every open in turn is the one to fail.
	for n := uint64(3); ; n++ {
		var err error
		if withDescriptors(t, n, func() { f.Ring, err = Open(f.dir, f.cfg) }); err == nil {
			break
		}
		testkit.Is(t, err, syscall.EMFILE)
		testkit.Equal(t, errors.Is(err, ErrDamaged), false)
	}
	testkit.Equal(t, strings.Contains(f.log.String(), "rebuilding"), false)
	f.intact()
}
