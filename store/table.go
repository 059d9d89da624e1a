package store

import (
	"fmt"
	"slices"
	"sync"

	"github.com/google/uuid"
)

// A table is the current state of all jobs: the index, under the layer that a
// checkpoint is writing to it, under the layer of newer changes. It has one
// writer. An entry never changes once it is in a table.
type table struct {
	mu             sync.RWMutex
	index          index
	active, frozen *layer
	census         census

	// The writer mostly looks up IDs that rise: those of new jobs, and those that
	// the cleaner passes. So it keeps the part of the index that it last read.
	nearby excerpt
}

func newTable(x index) *table {
	return &table{index: x, active: newLayer(0), frozen: newLayer(0), census: census{}}
}

// recent counts the entries in memory.
func (t *table) recent() int { return len(t.active.entries) + len(t.frozen.entries) }

// get returns an entry, which is absent if there is none.
func (t *table) get(id uuid.UUID) (entry, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.getLocked(id)
}

func (t *table) getLocked(id uuid.UUID) (entry, error) {
	if e := t.inMemory(id); e != nil {
		return *e, nil
	}
	return t.index.get(id)
}

func (t *table) inMemory(id uuid.UUID) *entry {
	if e := t.active.get(id).entry; e != nil {
		return e
	}
	return t.frozen.get(id).entry
}

// getAsWriter is a faster get for the table's writer.
func (t *table) getAsWriter(id uuid.UUID) (entry, error) {
	if e := t.inMemory(id); e != nil {
		return *e, nil
	}
	if !t.nearby.covers(&id) {
		if err := t.nearby.read(t.index, id); err != nil {
			return entry{}, err
		}
	}
	return t.nearby.get(id)
}

// list returns the entries listed under a prefix, from a key on.
func (t *table) list(prefix, from string, limit int) ([]entry, error) {
	if limit <= 0 {
		return nil, nil
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	var found []listing
	gather := func(above ...*layer) func(listing) bool {
		enough := len(found) + limit
		return func(l listing) bool {
			if !slices.ContainsFunc(above, func(layer *layer) bool { return layer.has(l.id) }) {
				found = append(found, l)
			}
			return len(found) < enough
		}
	}
	err := t.index.list(prefix, from, gather(t.active, t.frozen))
	if err != nil {
		return nil, err
	}
	t.frozen.list(prefix, from, gather(t.active))
	t.active.list(prefix, from, gather())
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
	for _, l := range []*layer{t.active, t.frozen} {
		for id, e := range l.entries {
			if e.State != absent && (l == t.active || !t.active.has(id)) {
				visit(e.entry)
			}
		}
	}
	return t.index.each(func(e *entry) {
		if t.inMemory(e.ID) == nil {
			visit(e)
		}
	})
}

// publish shows changed entries to readers, all at once.
func (t *table) publish(updates []layered, changes census) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, u := range updates {
		t.active.put(u)
	}
	for service, change := range changes {
		t.census.add(service, change)
	}
}

// freeze sets the active layer aside for a checkpoint, whose end must be told
// to absorb or to thaw.
func (t *table) freeze() *layer {
	next := newLayer(min(len(t.active.entries), checkpointEntries))
	t.mu.Lock()
	defer t.mu.Unlock()
	t.active, t.frozen = next, t.active
	return t.frozen
}

// absorb drops the frozen layer, which the given index now has.
func (t *table) absorb(x index) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.index, t.frozen, t.nearby.valid = x, newLayer(0), false
}

// thaw takes back a layer that could not be written.
func (t *table) thaw() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range t.active.entries {
		t.frozen.put(e)
	}
	t.active, t.frozen = t.frozen, newLayer(0)
}
