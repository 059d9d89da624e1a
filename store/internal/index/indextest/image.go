// Package indextest damages index files, for the tests of packages index and store.
package indextest

import (
	"bytes"
	"encoding/binary"
	"hash/fnv"
	"maps"
	"math/rand/v2"
	"os"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/internal/testkit"
)

// The names of an index's buckets.
var entriesBucket, listingsBucket, totalsBucket, metaBucket = []byte("entries"), []byte("listings"), []byte("census"), []byte("meta")

// An Image is the bytes of an index file, with its pages as bbolt itself lists them.
type Image struct {
	Bytes  []byte
	Pages  map[string][]int // by type: meta, branch, leaf, freelist or free
	root   int              // the page that lists the buckets
	Random *rand.Rand
}

// ReadImage reads an index file that is closed, and has every type of page.
func ReadImage(t testkit.T, path string) Image {
	m := Image{Bytes: testkit.Must(os.ReadFile(path)), Pages: map[string][]int{}}
	db := testkit.Must(bolt.Open(path, 0, &bolt.Options{ReadOnly: true, PreLoadFreelist: true}))
	testkit.OK(t, db.View(func(tx *bolt.Tx) error {
		m.root = int(tx.Cursor().Bucket().Root())
		for id := 0; int64(id*os.Getpagesize()) < tx.Size(); id++ {
			info := testkit.Must(tx.Page(id))
			m.Pages[info.Type] = append(m.Pages[info.Type], id)
			if info.Type != "free" {
				id += info.OverflowCount
			}
		}
		for _, name := range [][]byte{entriesBucket, listingsBucket, totalsBucket, metaBucket} {
			testkit.Equal(t, tx.Bucket(name) != nil, true)
		}
		return nil
	}))
	testkit.OK(t, db.Close())
	testkit.Equal(t, slices.Sorted(maps.Keys(m.Pages)), []string{"branch", "free", "freelist", "leaf", "meta"})
	return m
}

// Page returns the bytes from the start of a page on.
func (m Image) Page(id int) []byte { return m.Bytes[id*os.Getpagesize():] }

// Pick returns a random page of one of the given types.
func (m Image) Pick(types ...string) (id int, page []byte) {
	ids := m.Pages[types[m.Random.IntN(len(types))]]
	id = ids[m.Random.IntN(len(ids))]
	return id, m.Page(id)
}

// ElementCount returns the count in a page's header.
func ElementCount(page []byte) int { return int(binary.NativeEndian.Uint16(page[10:])) }

func (m Image) element(page []byte) []byte {
	return page[16+16*m.Random.IntN(ElementCount(page)):]
}

// bucket returns what follows a bucket's name: its header, and its page if that is inline.
func (m Image) bucket(name []byte) []byte {
	root := m.Page(m.root)
	return root[bytes.Index(root, name)+len(name):]
}

// changeMetas changes both meta pages, and gives them the right checksums.
func (m Image) changeMetas(change func(page []byte)) {
	for id := range 2 {
		page, sum := m.Page(id), fnv.New64a()
		change(page)
		sum.Write(page[16:72])
		binary.NativeEndian.PutUint64(page[72:], sum.Sum64())
	}
}

func put16(b []byte, n int) { binary.NativeEndian.PutUint16(b, uint16(n)) }
func put32(b []byte, n int) { binary.NativeEndian.PutUint32(b, uint32(n)) }
func put64(b []byte, n int) { binary.NativeEndian.PutUint64(b, uint64(n)) }

// Damage has the kinds of damage to the pages of an index that a check must report.
var Damage = map[string]func(Image){
	"a branch is its own child": func(m Image) {
		id, page := m.Pick("branch")
		put64(m.element(page)[8:], id)
	},
	"two children share a page": func(m Image) {
		_, page := m.Pick("branch")
		copy(page[16+8:][:8], page[32+8:])
	},
	"a child is a page of the wrong type": func(m Image) {
		_, page := m.Pick("branch")
		id, _ := m.Pick("free", "meta", "freelist")
		put64(m.element(page)[8:], id)
	},
	"a leaf is a copy of a branch": func(m Image) {
		_, branch := m.Pick("branch")
		child := int(binary.NativeEndian.Uint64(m.element(branch)[8:]))
		copy(m.Page(child)[8:os.Getpagesize()], branch[8:])
	},
	"a page has one element less": func(m Image) {
		_, page := m.Pick("leaf", "branch", "freelist")
		put16(page[10:], ElementCount(page)-1)
	},
	"a count is huge": func(m Image) {
		_, page := m.Pick("leaf", "branch", "freelist")
		put16(page[10:], 0xfffe)
	},
	"an overflow is wrong": func(m Image) {
		_, page := m.Pick("leaf", "branch", "freelist")
		put32(page[12:], []int{3, 1 << 20, 1<<31 - 1}[m.Random.IntN(3)])
	},
	"a size is huge": func(m Image) {
		_, page := m.Pick("leaf")
		put32(m.element(page)[4+4*m.Random.IntN(3):], 1<<30)
	},
	"a value is marked as a bucket": func(m Image) {
		_, page := m.Pick("leaf")
		m.element(page)[0] ^= 1
	},
	"the freelist is huge": func(m Image) {
		_, page := m.Pick("freelist")
		put16(page[10:], 0xffff)
		put64(page[16:], 1<<31-1)
	},
	"the freelist has a page in use": func(m Image) {
		_, page := m.Pick("freelist")
		id, _ := m.Pick("leaf", "branch", "meta")
		put64(page[16:], id)
	},
	"the freelist has a page past the end": func(m Image) {
		_, page := m.Pick("freelist")
		put64(page[16:], 1<<30)
	},
	"an inline bucket is its own child": func(m Image) {
		page := m.bucket(metaBucket)[16:]
		put16(page[8:], 1)
		put64(page[16+8:], 0)
	},
	"an inline bucket has lost its elements": func(m Image) { put16(m.bucket(totalsBucket)[16+10:], 0) },
	"a bucket begins at one of its leaves": func(m Image) {
		header := m.bucket(entriesBucket)
		copy(header[:8], m.element(m.Page(int(binary.NativeEndian.Uint64(header))))[8:])
	},
	"a bucket contains itself": func(m Image) { put64(m.bucket(listingsBucket), m.root) },
	"a bucket has another name": func(m Image) {
		root := m.Page(m.root)
		root[bytes.Index(root, listingsBucket)+4]++
	},
	"the page size is wrong": func(m Image) {
		size := []int{0, 1, 512, 2 * os.Getpagesize(), 1 << 30}[m.Random.IntN(5)]
		m.changeMetas(func(page []byte) { put32(page[24:], size) })
	},
	"there is no freelist": func(m Image) { m.changeMetas(func(page []byte) { put64(page[48:], -1) }) },
	"the number of pages is wrong": func(m Image) {
		pages := []int{0, 4, 1<<31 - 1, -1}[m.Random.IntN(4)]
		m.changeMetas(func(page []byte) { put64(page[56:], pages) })
	},
}
