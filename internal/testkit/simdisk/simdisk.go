// Package simdisk is a disk for tests, whose power can be cut. It is for one
// goroutine.
//
// A power cut keeps what was synced. Of everything else it keeps a random part:
// each sector may be old, hold any version written since, or be torn between
// two; the file may have any size it has had since; and any later changes of
// names may be undone.
package simdisk

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"sync/atomic"
	"syscall"

	"github.com/titanicmq/titanic/internal/disk"
)

const sector = 512

// ErrDown is what every operation returns once the disk has failed; see FailAfter.
var ErrDown = errors.New("the simulated disk is down")

// A Disk is one folder.
type Disk struct {
	// Quota, if set, is the size past which a file gets ENOSPC.
	Quota int64
	// Syncs counts the calls of File.Sync. Any goroutine may read it.
	Syncs atomic.Int64
	// Refused counts the operations that got ErrDown.
	Refused int

	random  *rand.Rand
	names   map[string]*file
	past    []map[string]*file // names as they were at the last sync, and after each change since
	opsLeft int                // operations until the disk goes down; negative for never
}

// New returns an empty Disk whose randomness comes from a seed.
func New(seed uint64) *Disk {
	return &Disk{random: rand.New(rand.NewPCG(seed, 0)), names: map[string]*file{}, past: []map[string]*file{{}}, opsLeft: -1}
}

// FailAfter lets n more changing operations succeed. The next is done in part,
// or not at all, and it and all later ones fail.
func (d *Disk) FailAfter(n int) { d.opsLeft = n }

// Down reports whether an operation has failed.
func (d *Disk) Down() bool { return d.Refused > 0 }

// Restart brings the disk back as the death of a process leaves it: all that
// was written can be read, but is no more durable than before.
func (d *Disk) Restart() { d.opsLeft, d.Refused = -1, 0 }

// CutPower brings the disk back as a power cut leaves it.
func (d *Disk) CutPower() {
	d.Restart()
	d.names = d.past[d.random.IntN(len(d.past))]
	d.past = []map[string]*file{maps.Clone(d.names)}
	for _, f := range d.names {
		f.cutPower()
	}
}

// Bytes returns a file's contents as they would be read.
func (d *Disk) Bytes(name string) []byte { return d.names[name].cache }

func (d *Disk) step() error {
	if d.opsLeft == 0 {
		d.Refused++
		return ErrDown
	}
	d.opsLeft--
	return nil
}

func (d *Disk) rename(change func()) error {
	if err := d.step(); err != nil {
		return err
	}
	change()
	d.past = append(d.past, maps.Clone(d.names))
	return nil
}

// Open implements disk.Folder.
func (d *Disk) Open(name string) (disk.File, error) {
	if f := d.names[name]; f != nil {
		return f, nil
	}
	return nil, fs.ErrNotExist
}

// Create implements disk.Folder.
func (d *Disk) Create(name string) (disk.File, error) {
	f := &file{disk: d, random: rand.New(rand.NewPCG(d.random.Uint64(), 0))}
	return f, d.rename(func() { d.names[name] = f })
}

// Has implements disk.Folder.
func (d *Disk) Has(name string) (bool, error) { return d.names[name] != nil, nil }

// Rename implements disk.Folder.
func (d *Disk) Rename(from, to string) error {
	return d.rename(func() {
		d.names[to] = d.names[from]
		delete(d.names, from)
	})
}

// Remove implements disk.Folder.
func (d *Disk) Remove(name string) error { return d.rename(func() { delete(d.names, name) }) }

// Sync implements disk.Folder.
func (d *Disk) Sync() error {
	if err := d.step(); err != nil {
		return err
	}
	d.past = d.past[len(d.past)-1:]
	return nil
}

type file struct {
	disk     *Disk
	random   *rand.Rand
	cache    []byte
	durable  []byte
	unsynced []version // in the order written
	sizes    []int     // since the last sync
}

// A version is one sector as a write left it.
type version struct {
	offset int
	data   []byte
}

func resized(b []byte, size int) []byte {
	if size <= len(b) {
		return b[:size]
	}
	return append(b, make([]byte, size-len(b))...)
}

func (f *file) ReadAt(b []byte, offset int64) (int, error) {
	n := copy(b, f.cache[min(offset, int64(len(f.cache))):])
	if n < len(b) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) WriteAt(b []byte, offset int64) (int, error) {
	wasDown := f.disk.Down()
	err := f.disk.step()
	if quota := f.disk.Quota; err == nil && quota > 0 && offset+int64(len(b)) > max(quota, int64(len(f.cache))) {
		b, err = b[:max(0, quota-offset)], syscall.ENOSPC
	} else if err != nil && !wasDown {
		b = b[:f.random.IntN(len(b)+1)]
	} else if err != nil {
		b = nil
	}
	if len(b) == 0 {
		return 0, err
	}
	end := int(offset) + len(b)
	if end > len(f.cache) {
		f.cache, f.sizes = resized(f.cache, end), append(f.sizes, end)
	}
	copy(f.cache[offset:], b)
	for at := int(offset) / sector * sector; at < end; at += sector {
		f.unsynced = append(f.unsynced, version{at, bytes.Clone(f.cache[at:min(at+sector, len(f.cache))])})
	}
	return len(b), err
}

func (f *file) Reserve(from, to int64) error { return disk.Zero(f, from, to) }

func (f *file) Truncate(size int64) error {
	if err := f.disk.step(); err != nil {
		return err
	}
	f.cache, f.sizes = resized(f.cache, int(size)), append(f.sizes, int(size))
	return nil
}

// Sync, when it fails, may forget what it should have written, as Linux does:
// the bytes can still be read, but no later sync brings them to the disk.
func (f *file) Sync() error {
	f.disk.Syncs.Add(1)
	wasDown := f.disk.Down()
	if err := f.disk.step(); err != nil {
		if !wasDown && f.random.IntN(2) == 0 {
			f.unsynced = nil
		}
		return err
	}
	f.settle(len(f.cache), func(to, from []byte) { copy(to, from) })
	return nil
}

func (f *file) settle(size int, write func(to, from []byte)) {
	f.durable = resized(f.durable, size)
	for _, v := range f.unsynced {
		if v.offset < size {
			write(f.durable[v.offset:], v.data)
		}
	}
	f.unsynced, f.sizes = f.unsynced[:0], f.sizes[:0]
}

func (f *file) cutPower() {
	sizes := append(f.sizes, len(f.durable))
	share := []float64{0, 0.2, 0.5, 0.9, 0.98, 1}[f.random.IntN(6)]
	f.settle(sizes[f.random.IntN(len(sizes))], func(to, from []byte) {
		from = from[:min(len(from), len(to))]
		switch tear := f.random.IntN(len(from)); {
		case f.random.Float64() < share:
			copy(to, from)
		case f.random.IntN(8) == 0:
			copy(to, from[:tear])
		case f.random.IntN(8) == 0:
			copy(to[tear:], from[tear:])
		}
	})
	f.cache = append(f.cache[:0], f.durable...)
}

func (f *file) Size() (int64, error) { return int64(len(f.cache)), nil }
func (f *file) Close() error         { return nil }
