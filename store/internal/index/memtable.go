package index

import (
	"strings"
	"sync"

	"github.com/google/btree"
	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// A Memtable has the entries that changed between two checkpoints. The lock of its Table
// guards it. The zero Memtable is empty and cannot be changed.
type Memtable struct {
	entries map[uuid.UUID]Update
	highest uuid.UUID // no entry has a higher ID, which spares new jobs a lookup
	present int       // entries that are not absent

	// Most Memtables are never listed, so the listings are sorted only for the first
	// reader that needs them, and kept up to date from then on.
	sorting  sync.Once
	listings *btree.BTreeG[listing]
}

// An Update is an Entry that has changed.
type Update struct {
	*Entry
	// Shadows is true if an older Memtable or the File has an entry with this ID, which a
	// checkpoint then has to replace or delete. Most jobs come and go between two checkpoints,
	// and leave nothing to write.
	Shadows bool
}

func newMemtable(size int) *Memtable { return &Memtable{entries: make(map[uuid.UUID]Update, size)} }

// put adds or replaces an entry. A replacement inherits Shadows from the entry that it
// replaces, since the caller cannot tell in which part of the Table that one was.
func (m *Memtable) put(next Update) {
	if old := m.get(next.ID); old.Entry != nil {
		next.Shadows = old.Shadows
		m.count(old.Entry, -1)
	}
	if !next.Exists() && !next.Shadows {
		delete(m.entries, next.ID)
		return
	}
	if job.CompareIDs(&next.ID, &m.highest) > 0 {
		m.highest = next.ID
	}
	m.entries[next.ID] = next
	m.count(next.Entry, +1)
}

func (m *Memtable) count(e *Entry, sign int) {
	if e.Exists() {
		m.present += sign
	}
	if m.listings != nil {
		m.relist(e, sign)
	}
}

func (m *Memtable) relist(e *Entry, sign int) {
	keys := e.listings()
	for _, key := range append(keys[:], e.neededKeys()...) {
		if key != "" && sign > 0 {
			m.listings.ReplaceOrInsert(listing{key, e.ID})
		} else if key != "" {
			m.listings.Delete(listing{key, e.ID})
		}
	}
}

// list visits the listings with a prefix, from a key on, until visit returns false.
func (m *Memtable) list(prefix, from string, visit func(listing) bool) {
	m.sorting.Do(func() {
		// During Table.Thaw, a key can be listed for its new job before the listing of
		// its old job is removed. So the ID is part of the order.
		m.listings = btree.NewG(32, func(a, b listing) bool {
			order := compareListings(a, b)
			return order < 0 || order == 0 && job.CompareIDs(&a.id, &b.id) < 0
		})
		for _, e := range m.entries {
			m.relist(e.Entry, +1)
		}
	})
	m.listings.AscendGreaterOrEqual(listing{key: from}, func(found listing) bool {
		return strings.HasPrefix(found.key, prefix) && visit(found)
	})
}

// get returns an Update with a nil Entry if the Memtable lacks the ID.
func (m *Memtable) get(id uuid.UUID) Update {
	if job.CompareIDs(&id, &m.highest) > 0 {
		return Update{}
	}
	return m.entries[id]
}

func (m *Memtable) has(id uuid.UUID) bool { return m.get(id).Entry != nil }
