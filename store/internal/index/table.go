package index

import (
	"fmt"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// A Table is the committed state of all jobs. A lookup tries three places, newest first:
// the active Memtable, which takes new changes; the frozen Memtable, which a checkpoint is
// writing; and the File.
//
// A Table has one writer and any number of readers. Get, List, Refs, Each and EachTally are for
// readers, and all other methods for the writer only. An Entry never changes once it is in
// a Table.
type Table struct {
	mu             sync.RWMutex
	file           File
	active, frozen *Memtable
	totals         Totals

	// The writer mostly looks up IDs in rising order: those of new jobs, and those that the
	// cleaner passes. So it keeps the block of the File that it last read.
	cache blockCache
	// So does the dispatcher, when it goes through a backlog. The reader that holds readerCacheMu uses this one.
	readerCache   blockCache
	readerCacheMu sync.Mutex
}

// NewTable returns a Table with the entries of a File. Call ReadTotals next, unless that
// is the zero File.
func NewTable(x File) *Table {
	return &Table{file: x, active: newMemtable(0), frozen: newMemtable(0), totals: Totals{}}
}

// InMemory counts the entries that are in memory.
func (t *Table) InMemory() int { return len(t.active.entries) + len(t.frozen.entries) }

// Get returns the Entry with an ID, which is absent if there is none.
func (t *Table) Get(id uuid.UUID) (Entry, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.getLocked(id)
}

func (t *Table) getLocked(id uuid.UUID) (Entry, error) {
	if e := t.findInMemory(id); e != nil {
		return *e, nil
	}
	if !t.readerCacheMu.TryLock() {
		return t.file.Get(id)
	}
	defer t.readerCacheMu.Unlock()
	e, err := t.readerCache.get(t.file, id)
	if err != nil || !e.Exists() {
		return Absent(id), err
	}
	return *e, nil
}

func (t *Table) findInMemory(id uuid.UUID) *Entry {
	if e := t.active.get(id).Entry; e != nil {
		return e
	}
	return t.frozen.get(id).Entry
}

// GetAsWriter is a faster Get that takes no lock, and so is only for the Table's writer. It makes no
// copy, so the Entry must not be modified. One that is absent may lack its ID.
func (t *Table) GetAsWriter(id uuid.UUID) (*Entry, error) {
	if e := t.findInMemory(id); e != nil {
		return e, nil
	}
	return t.cache.get(t.file, id)
}

// List returns the first entries of a Range, up to a limit.
func (t *Table) List(r Range, limit int) ([]Entry, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	found, err := t.listLocked(r, limit)
	if err != nil {
		return nil, err
	}
	entries := make([]Entry, len(found))
	for i := range entries {
		if entries[i], err = t.getLocked(found[i].id); err != nil {
			return nil, err
		}
		if keys := entries[i].listings(); !slices.Contains(keys[:], found[i].key) {
			return nil, fmt.Errorf("%w: a listing does not match its job", ErrDamaged)
		}
	}
	return entries, nil
}

// Refs is List for Needing, Dependents and Unsettled. It does not read the entries, which
// can be large.
func (t *Table) Refs(r Range, limit int) ([]job.Ref, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	found, err := t.listLocked(r, limit)
	refs := make([]job.Ref, len(found))
	for i := range found {
		refs[i] = found[i].ref()
	}
	return refs, err
}

func (t *Table) listLocked(r Range, limit int) (found []listing, err error) {
	if limit <= 0 {
		return nil, nil
	}
	gather := func(above ...*Memtable) func(listing) bool {
		enough := len(found) + limit
		return func(l listing) bool {
			if !slices.ContainsFunc(above, func(m *Memtable) bool { return m.has(l.id) }) {
				found = append(found, l)
			}
			return len(found) < enough
		}
	}
	if err := t.file.list(r.prefix, r.from, gather(t.active, t.frozen)); err != nil {
		return nil, err
	}
	t.frozen.list(r.prefix, r.from, gather(t.active))
	t.active.list(r.prefix, r.from, gather())
	slices.SortFunc(found, compareListings)
	return found[:min(limit, len(found))], nil
}

// Each visits every Entry, in no particular order.
func (t *Table) Each(visit func(*Entry)) error {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, l := range []*Memtable{t.active, t.frozen} {
		for id, e := range l.entries {
			if e.Exists() && (l == t.active || !t.active.has(id)) {
				visit(e.Entry)
			}
		}
	}
	return t.file.Each(func(e *Entry) {
		if t.findInMemory(e.ID) == nil {
			visit(e)
		}
	})
}

// Publish shows changed entries to readers, all at once.
func (t *Table) Publish(updates []Update, changes Totals) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, u := range updates {
		t.active.put(u)
	}
	for service, change := range changes {
		t.totals.add(service, change)
	}
}

// Freeze sets the active Memtable aside for a checkpoint, and starts another with room for
// at most sizeHint entries. When the checkpoint has ended, call Absorb or Thaw.
func (t *Table) Freeze(sizeHint int) *Memtable {
	next := newMemtable(min(len(t.active.entries), sizeHint))
	t.mu.Lock()
	defer t.mu.Unlock()
	t.active, t.frozen = next, t.active
	return t.frozen
}

// Absorb drops the frozen Memtable after a checkpoint has written it to the given File.
func (t *Table) Absorb(x File) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.file, t.frozen, t.cache.valid, t.readerCache.valid = x, newMemtable(0), false, false
}

// Thaw merges the frozen Memtable back into the active one after a checkpoint has failed.
func (t *Table) Thaw() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range t.active.entries {
		t.frozen.put(e)
	}
	t.active, t.frozen = t.frozen, newMemtable(0)
}

// File returns the File that has the last checkpoint.
func (t *Table) File() File { return t.file }

// Frozen counts the entries that a running checkpoint is writing.
func (t *Table) Frozen() int { return len(t.frozen.entries) }

// Unwritten counts the entries in memory that exist, as opposed to those that mark a removal.
func (t *Table) Unwritten() int { return t.active.present + t.frozen.present }

// ReadTotals reads each service's Tally from the File, before the Table is shared.
func (t *Table) ReadTotals() (err error) {
	t.totals, err = t.file.readTotals()
	return err
}

// Tally returns one service's Tally.
func (t *Table) Tally(service string) job.Tally { return t.totals[service] }

// EachTally visits every service that has any Item.
func (t *Table) EachTally(visit func(service string, tally job.Tally)) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for service, tally := range t.totals {
		visit(service, tally)
	}
}
