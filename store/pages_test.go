package store

import (
	"bytes"
	"encoding/binary"
	"hash/fnv"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/internal/testkit"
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

// An indexImage is the bytes of an index file, with its pages as bbolt itself lists them.
type indexImage struct {
	bytes  []byte
	pages  map[string][]int // by type: meta, branch, leaf, freelist or free
	root   int              // the page that lists the buckets
	random *rand.Rand
}

// newIndexImage gives a store an index with every type of page, and stops it.
func newIndexImage(f *folder) indexImage {
	for range 3 {
		f.remove(f.add(150, 10)[20:50]...)
		f.stop()
		f.open()
	}
	f.stop()
	m := indexImage{bytes: f.read(indexName), pages: map[string][]int{}}
	db := testkit.Must(bolt.Open(f.path(indexName), 0, &bolt.Options{ReadOnly: true, PreLoadFreelist: true}))
	testkit.OK(f.t, db.View(func(tx *bolt.Tx) error {
		m.root = int(tx.Cursor().Bucket().Root())
		for id := 0; int64(id*os.Getpagesize()) < tx.Size(); id++ {
			info := testkit.Must(tx.Page(id))
			if m.pages[info.Type] = append(m.pages[info.Type], id); info.Type != "free" {
				id += info.OverflowCount
			}
		}
		return nil
	}))
	testkit.OK(f.t, db.Close())
	testkit.Equal(f.t, slices.Sorted(maps.Keys(m.pages)), []string{"branch", "free", "freelist", "leaf", "meta"})
	return m
}

func (m indexImage) page(id int) []byte { return m.bytes[id*os.Getpagesize():] }

func (m indexImage) pick(types ...string) (id int, page []byte) {
	ids := m.pages[types[m.random.IntN(len(types))]]
	id = ids[m.random.IntN(len(ids))]
	return id, m.page(id)
}

func elementCount(page []byte) int { return int(binary.NativeEndian.Uint16(page[10:])) }

func (m indexImage) element(page []byte) []byte {
	return page[16+16*m.random.IntN(elementCount(page)):]
}

// bucket returns what follows a bucket's name: its header, and its page if that is inline.
func (m indexImage) bucket(name []byte) []byte {
	root := m.page(m.root)
	return root[bytes.Index(root, name)+len(name):]
}

// changeMetas changes both meta pages, and gives them the right checksums.
func (m indexImage) changeMetas(change func(page []byte)) {
	for id := range 2 {
		page, sum := m.page(id), fnv.New64a()
		change(page)
		sum.Write(page[16:72])
		binary.NativeEndian.PutUint64(page[72:], sum.Sum64())
	}
}

func put16(b []byte, n int) { binary.NativeEndian.PutUint16(b, uint16(n)) }
func put32(b []byte, n int) { binary.NativeEndian.PutUint32(b, uint32(n)) }
func put64(b []byte, n int) { binary.NativeEndian.PutUint64(b, uint64(n)) }

// pageDamage is the kinds of damage that Check must report.
var pageDamage = map[string]func(indexImage){
	"a branch is its own child": func(m indexImage) {
		id, page := m.pick("branch")
		put64(m.element(page)[8:], id)
	},
	"two children share a page": func(m indexImage) {
		_, page := m.pick("branch")
		copy(page[16+8:][:8], page[32+8:])
	},
	"a child is a page of the wrong type": func(m indexImage) {
		_, page := m.pick("branch")
		id, _ := m.pick("free", "meta", "freelist")
		put64(m.element(page)[8:], id)
	},
	"a leaf is a copy of a branch": func(m indexImage) {
		_, branch := m.pick("branch")
		child := int(binary.NativeEndian.Uint64(m.element(branch)[8:]))
		copy(m.page(child)[8:os.Getpagesize()], branch[8:])
	},
	"a page has one element less": func(m indexImage) {
		_, page := m.pick("leaf", "branch", "freelist")
		put16(page[10:], elementCount(page)-1)
	},
	"a count is huge": func(m indexImage) {
		_, page := m.pick("leaf", "branch", "freelist")
		put16(page[10:], 0xfffe)
	},
	"an overflow is wrong": func(m indexImage) {
		_, page := m.pick("leaf", "branch", "freelist")
		put32(page[12:], []int{3, 1 << 20, 1<<31 - 1}[m.random.IntN(3)])
	},
	"a size is huge": func(m indexImage) {
		_, page := m.pick("leaf")
		put32(m.element(page)[4+4*m.random.IntN(3):], 1<<30)
	},
	"a value is marked as a bucket": func(m indexImage) {
		_, page := m.pick("leaf")
		m.element(page)[0] ^= 1
	},
	"the freelist is huge": func(m indexImage) {
		_, page := m.pick("freelist")
		put16(page[10:], 0xffff)
		put64(page[16:], 1<<31-1)
	},
	"the freelist has a page in use": func(m indexImage) {
		_, page := m.pick("freelist")
		id, _ := m.pick("leaf", "branch", "meta")
		put64(page[16:], id)
	},
	"the freelist has a page past the end": func(m indexImage) {
		_, page := m.pick("freelist")
		put64(page[16:], 1<<30)
	},
	"an inline bucket is its own child": func(m indexImage) {
		page := m.bucket(metaBucket)[16:]
		put16(page[8:], 1)
		put64(page[16+8:], 0)
	},
	"an inline bucket has lost its elements": func(m indexImage) { put16(m.bucket(censusBucket)[16+10:], 0) },
	"a bucket begins at one of its leaves": func(m indexImage) {
		header := m.bucket(entriesBucket)
		copy(header[:8], m.element(m.page(int(binary.NativeEndian.Uint64(header))))[8:])
	},
	"a bucket contains itself": func(m indexImage) { put64(m.bucket(listingsBucket), m.root) },
	"a bucket has another name": func(m indexImage) {
		root := m.page(m.root)
		root[bytes.Index(root, listingsBucket)+4]++
	},
	"the page size is wrong": func(m indexImage) {
		size := []int{0, 1, 512, 2 * os.Getpagesize(), 1 << 30}[m.random.IntN(5)]
		m.changeMetas(func(page []byte) { put32(page[24:], size) })
	},
	"there is no freelist": func(m indexImage) { m.changeMetas(func(page []byte) { put64(page[48:], -1) }) },
	"the number of pages is wrong": func(m indexImage) {
		pages := []int{0, 4, 1<<31 - 1, -1}[m.random.IntN(4)]
		m.changeMetas(func(page []byte) { put64(page[56:], pages) })
	},
}

// survives checks that all that can be done with a stopped store gives the right answers.
func (f *folder) survives() {
	f.Ring = testkit.Must(OpenReadOnly(f.dir, f.cfg))
	f.intact()
	f.stop()
	f.open()
	f.intact()
	ids := slices.SortedFunc(maps.Keys(f.bodies), func(a, b uuid.UUID) int { return compareIDs(&a, &b) })
	f.remove(ids[:len(ids)/2]...)
	f.add(100, 10)
	f.stop()
	testkit.Equal(f.t, f.check().Damage, nil)
}

func TestNoContentOfTheIndexDoesMoreThanCauseARebuild(t *testing.T) {
	inChildProcess(t, func() {
		f := newFolder(t, 256<<10, 0)
		sound := newIndexImage(f)
		log, bodies := f.read(logName), f.bodies
		try := func(t *testing.T, seed int, damage func(indexImage)) Report {
			m := sound
			m.bytes, m.random = slices.Clone(m.bytes), rand.New(rand.NewPCG(uint64(seed), 0))
			damage(m)
			f := &folder{t: t, dir: t.TempDir(), cfg: f.cfg, bodies: maps.Clone(bodies)}
			f.write(logName, log)
			f.write(indexName, m.bytes)
			report := f.check()
			f.survives()
			return report
		}
		for _, name := range slices.Sorted(maps.Keys(pageDamage)) {
			t.Run(name, func(t *testing.T) {
				for seed := range 3 {
					testkit.Equal(t, len(try(t, seed, pageDamage[name]).Damage), 1)
				}
			})
		}
		t.Run("flipped bits", func(t *testing.T) {
			for seed := range 40 {
				try(t, seed, func(m indexImage) {
					for range 1 + seed%3 {
						_, page := m.pick("meta", "branch", "leaf", "leaf", "freelist")
						page[m.random.IntN([]int{64, 512, os.Getpagesize()}[m.random.IntN(3)])] ^= 1 << m.random.IntN(8)
					}
				})
			}
		})
	})
}

func TestEveryFlippedBitInTheStructureOfTheIndexIsFound(t *testing.T) {
	m := newIndexImage(newFolder(t, 256<<10, 0))
	testkit.OK(t, verifyPages(m.bytes))
	for _, kind := range []string{"meta", "branch", "leaf", "freelist"} {
		for _, id := range m.pages[kind] {
			page := m.page(id)
			structure := map[string][]byte{
				"meta":     page[16:80],
				"branch":   page[:16+16*elementCount(page)],
				"leaf":     page[:16+16*elementCount(page)-8], // the last block's sizes are left to its checksum
				"freelist": page[:16+8*elementCount(page)],
			}[kind]
			for bit := range 8 * len(structure) {
				if structure[bit/8] ^= 1 << (bit % 8); verifyPages(m.bytes) == nil {
					t.Fatalf("bit %d of %s page %d was flipped unnoticed", bit, kind, id)
				}
				structure[bit/8] ^= 1 << (bit % 8)
			}
		}
	}
}
