package store

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/google/btree"
	"github.com/google/uuid"
)

// A table is the current state of all jobs: the index, overlaid with the
// entries that changed since its checkpoint. It has one writer.
type table struct {
	mu       sync.RWMutex
	index    index
	recent   map[uuid.UUID]*recentEntry
	listings *btree.BTreeG[listing] // of all recent entries
	present  int                    // recent entries that are not absent
}

type recentEntry struct {
	entry
	// indexed is false if the index cannot have the job. Most jobs come and go
	// between two checkpoints, and never reach it.
	indexed bool
}

type listing struct {
	key string
	id  uuid.UUID
}

func compareListings(a, b listing) int { return strings.Compare(a.key, b.key) }

func newTable(x index) *table {
	return &table{
		index:    x,
		recent:   map[uuid.UUID]*recentEntry{},
		listings: btree.NewG(32, func(a, b listing) bool { return a.key < b.key }),
	}
}

// get returns an entry, which is absent if there is none.
func (t *table) get(id uuid.UUID) (entry, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.getLocked(id)
}

func (t *table) getLocked(id uuid.UUID) (entry, error) {
	if r := t.recent[id]; r != nil {
		return r.entry, nil
	}
	return t.index.get(id)
}

// list returns the entries listed under a prefix, from a key on.
func (t *table) list(prefix, from string, limit int) ([]entry, error) {
	if limit <= 0 {
		return nil, nil
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	var older, newer []listing
	err := t.index.list(prefix, from, func(l listing) bool {
		if t.recent[l.id] == nil {
			older = append(older, l)
		}
		return len(older) < limit
	})
	if err != nil {
		return nil, err
	}
	t.listings.AscendGreaterOrEqual(listing{key: from}, func(l listing) bool {
		if !strings.HasPrefix(l.key, prefix) {
			return false
		}
		newer = append(newer, l)
		return len(newer) < limit
	})
	found := slices.Concat(older, newer)
	slices.SortFunc(found, compareListings)
	entries := make([]entry, min(limit, len(found)))
	for i := range entries {
		if entries[i], err = t.getLocked(found[i].id); err != nil {
			return nil, err
		}
		if keys := entries[i].listings(); !slices.Contains(keys[:], found[i].key) {
			return nil, fmt.Errorf("%w: a listing does not match its job", errIndex)
		}
	}
	return entries, nil
}

// each visits every entry, in no order.
func (t *table) each(visit func(*entry)) error {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, r := range t.recent {
		if r.State != absent {
			visit(&r.entry)
		}
	}
	return t.index.each(func(e *entry) {
		if t.recent[e.ID] == nil {
			visit(e)
		}
	})
}

// An update replaces an entry.
type update struct {
	entry
	existed bool
}

// publish shows updates to readers, all at once.
func (t *table) publish(updates []update) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := range updates {
		u := &updates[i]
		indexed := u.existed
		if old := t.recent[u.ID]; old != nil {
			indexed = old.indexed
			t.remove(old)
		}
		if u.State != absent || indexed {
			t.add(&recentEntry{u.entry, indexed})
		}
	}
}

func (t *table) add(r *recentEntry) {
	t.recent[r.ID] = r
	if r.State != absent {
		t.present++
	}
	for _, key := range r.listings() {
		if key != "" {
			t.listings.ReplaceOrInsert(listing{key, r.ID})
		}
	}
}

func (t *table) remove(r *recentEntry) {
	delete(t.recent, r.ID)
	if r.State != absent {
		t.present--
	}
	for _, key := range r.listings() {
		if key != "" {
			t.listings.Delete(listing{key: key})
		}
	}
}

// snapshot copies the recent entries for a checkpoint. Its end must be told to
// absorb or to abandon.
func (t *table) snapshot() []recentEntry {
	changes := make([]recentEntry, 0, len(t.recent))
	for _, r := range t.recent {
		changes = append(changes, *r)
		r.indexed = true // readers never look at it
	}
	return changes
}

// absorb drops the recent entries that the given index now has.
func (t *table) absorb(changes []recentEntry, x index) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.index = x
	for i := range changes {
		if r := t.recent[changes[i].ID]; r != nil && r.entry == changes[i].entry {
			t.remove(r)
		}
	}
}

// abandon undoes a snapshot that could not be written.
func (t *table) abandon(changes []recentEntry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := range changes {
		if r := t.recent[changes[i].ID]; r != nil && !changes[i].indexed {
			if r.indexed = false; r.State == absent {
				t.remove(r)
			}
		}
	}
}
