package store

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"
)

// write commits a checkpoint.
func (x index) write(changed *layer, meta []byte) error {
	return x.db.update(func(tx *bolt.Tx) error {
		entries, err1 := tx.CreateBucketIfNotExists(entriesBucket)
		listings, err2 := tx.CreateBucketIfNotExists(listingsBucket)
		metas, err3 := tx.CreateBucketIfNotExists(metaBucket)
		layout, err4 := tx.CreateBucketIfNotExists(layoutBucket)
		counts, err5 := tx.CreateBucketIfNotExists(censusBucket)
		if err := cmp.Or(err1, err2, err3, err4, err5); err != nil {
			return err
		}
		moved, counted := make(listingMoves, 0, len(changed.entries)), census{}
		if err := entryEdits(changed, &moved, counted).apply(entries); err != nil {
			return err
		}
		metaEdit := edits{1, func(int) []byte { return metaKey }, func(int, []byte) ([]byte, error) { return meta, nil }}
		return cmp.Or(moved.edits().apply(listings), counted.edits().apply(counts), metaEdit.apply(metas), layout.SetSequence(indexVersion))
	})
}

// entryEdits writes a layer's entries, and notes what that does to the listings and the census.
func entryEdits(changed *layer, moved *listingMoves, counted census) edits {
	type keyed struct {
		high  uint64 // of the ID; sorting would otherwise follow a pointer for each comparison
		entry *entry
	}
	sorted := make([]keyed, 0, len(changed.entries))
	for id, e := range changed.entries {
		sorted = append(sorted, keyed{binary.BigEndian.Uint64(id[:]), e.entry})
	}
	slices.SortFunc(sorted, func(a, b keyed) int {
		if a.high != b.high {
			return cmp.Compare(a.high, b.high)
		}
		return compareIDs(&a.entry.ID, &b.entry.ID)
	})
	var scratch []byte
	return edits{
		count: len(sorted),
		key:   func(i int) []byte { return sorted[i].entry.ID[:] },
		value: func(i int, stored []byte) ([]byte, error) {
			next := sorted[i].entry
			old := absentEntry(next.ID)
			if stored != nil {
				var err error
				if old, err = decodeEntry(next.ID, stored); err != nil {
					return nil, err
				}
			}
			counted.replace(&old, next)
			if moved.note(old.listings(), next); next.State == absent {
				return nil, nil
			}
			scratch = next.appendTo(scratch[:0])
			return scratch, nil
		},
	}
}

// A listingMove adds a listing, or removes it if id is nil.
type listingMove struct {
	key string
	id  *uuid.UUID
}

type listingMoves []listingMove

func (m *listingMoves) note(was listingKeys, next *entry) {
	for i, is := range next.listings() {
		if was[i] != is && was[i] != "" {
			*m = append(*m, listingMove{key: was[i]})
		}
		if was[i] != is && is != "" {
			*m = append(*m, listingMove{is, &next.ID})
		}
	}
}

func (m listingMoves) edits() edits {
	// A job's key can pass to another within a checkpoint. The addition then counts.
	slices.SortFunc(m, func(a, b listingMove) int {
		if order := cmp.Compare(a.key, b.key); order != 0 || (a.id == nil) == (b.id == nil) {
			return order
		}
		if a.id == nil {
			return +1
		}
		return -1
	})
	m = slices.CompactFunc(m, func(a, b listingMove) bool { return a.key == b.key })
	var key []byte
	return edits{
		count: len(m),
		key: func(i int) []byte {
			key = append(key[:0], m[i].key...)
			return key
		},
		value: func(i int, _ []byte) ([]byte, error) {
			if m[i].id == nil {
				return nil, nil
			}
			return m[i].id[:], nil
		},
	}
}
