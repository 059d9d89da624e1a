package store

import (
	"strings"
	"sync"

	"github.com/google/btree"
	"github.com/google/uuid"
)

// A layer is the entries that changed between two checkpoints. Its table's lock guards it.
type layer struct {
	entries map[uuid.UUID]layered
	highest uuid.UUID // no entry has a higher ID, which spares new jobs a lookup
	present int       // entries that are not absent

	// Most layers are never listed, so the first reader to do so sorts the listings.
	sorting  sync.Once
	listings *btree.BTreeG[listing]
}

type layered struct {
	*entry
	// shadows is false if nothing below has the job. Most jobs come and go
	// between two checkpoints, and leave nothing to write.
	shadows bool
}

type listing struct {
	key string
	id  uuid.UUID
}

func compareListings(a, b listing) int { return strings.Compare(a.key, b.key) }

func newLayer(size int) *layer { return &layer{entries: make(map[uuid.UUID]layered, size)} }

// put replaces an entry. If the layer has the job, it knows better what that shadows.
func (l *layer) put(next layered) {
	if old := l.get(next.ID); old.entry != nil {
		next.shadows = old.shadows
		l.count(old.entry, -1)
	}
	if next.State == absent && !next.shadows {
		delete(l.entries, next.ID)
		return
	}
	if compareIDs(&next.ID, &l.highest) > 0 {
		l.highest = next.ID
	}
	l.entries[next.ID] = next
	l.count(next.entry, +1)
}

func (l *layer) count(e *entry, sign int) {
	if e.State != absent {
		l.present += sign
	}
	if l.listings != nil {
		l.relist(e, sign)
	}
}

func (l *layer) relist(e *entry, sign int) {
	for _, key := range e.listings() {
		if key != "" && sign > 0 {
			l.listings.ReplaceOrInsert(listing{key, e.ID})
		} else if key != "" {
			l.listings.Delete(listing{key, e.ID})
		}
	}
}

// list visits the listings with a prefix, from a key on, until visit returns false.
func (l *layer) list(prefix, from string, visit func(listing) bool) {
	l.sorting.Do(func() {
		// While a layer is thawed, a key can have its new job before it loses the old.
		l.listings = btree.NewG(32, func(a, b listing) bool {
			order := compareListings(a, b)
			return order < 0 || order == 0 && compareIDs(&a.id, &b.id) < 0
		})
		for _, e := range l.entries {
			l.relist(e.entry, +1)
		}
	})
	l.listings.AscendGreaterOrEqual(listing{key: from}, func(found listing) bool {
		return strings.HasPrefix(found.key, prefix) && visit(found)
	})
}

// get returns no entry if the layer lacks the ID.
func (l *layer) get(id uuid.UUID) layered {
	if compareIDs(&id, &l.highest) > 0 {
		return layered{}
	}
	return l.entries[id]
}

func (l *layer) has(id uuid.UUID) bool { return l.get(id).entry != nil }
