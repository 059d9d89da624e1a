package index

import (
	"cmp"
	"encoding/binary"
	"errors"
	"log/slog"
	"slices"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/store/job"
)

// Checkpoint writes changed entries to the index in one transaction, together with
// meta, which Open will return. It creates the file if x is the zero File, and
// compacts it if it is mostly free pages. So it returns the File to use from now on.
// If that is another, x stays readable until the caller closes it.
func (x File) Checkpoint(folder *disk.Dir, mode Mode, changed *Memtable, meta []byte, logger *slog.Logger) (File, error) {
	if x.db == nil {
		db, err := createBolt(folder, FileName, mode)
		if err == nil {
			err = File{db}.Write(changed, meta)
		}
		if err != nil {
			return x, errors.Join(err, disk.RemoveIfPresent(folder, FileName), File{db}.Close())
		}
		return File{db}, nil
	}
	if err := x.Write(changed, meta); err != nil || !x.bloated() {
		return x, err
	}
	dense, err := x.compacted(folder, mode)
	if err != nil {
		logger.Warn("the index could not be compacted", "error", err)
	}
	return dense, nil
}

// Write is the transaction of a Checkpoint, for a file that exists.
func (x File) Write(changed *Memtable, meta []byte) error {
	return x.db.update(func(tx *bolt.Tx) error {
		entries, err1 := tx.CreateBucketIfNotExists(entriesBucket)
		listings, err2 := tx.CreateBucketIfNotExists(listingsBucket)
		metas, err3 := tx.CreateBucketIfNotExists(metaBucket)
		layout, err4 := tx.CreateBucketIfNotExists(layoutBucket)
		counts, err5 := tx.CreateBucketIfNotExists(totalsBucket)
		if err := cmp.Or(err1, err2, err3, err4, err5); err != nil {
			return err
		}
		moved, counted := make(listingMoves, 0, len(changed.entries)), &Counter{}
		if err := entryEdits(changed, &moved, counted).apply(entries); err != nil {
			return err
		}
		metaEdit := edits{1, func(int) []byte { return metaKey }, func(int, []byte) ([]byte, error) { return meta, nil }}
		return cmp.Or(moved.edits().apply(listings), counted.Totals().edits().apply(counts), metaEdit.apply(metas), layout.SetSequence(layoutVersion))
	})
}

// entryEdits writes a Memtable's entries, and collects what that does to the listings and the totals.
func entryEdits(changed *Memtable, moved *listingMoves, counted *Counter) edits {
	type keyed struct {
		high  uint64 // of the ID; sorting would otherwise follow a pointer for each comparison
		Entry *Entry
	}
	sorted := make([]keyed, 0, len(changed.entries))
	for id, e := range changed.entries {
		sorted = append(sorted, keyed{binary.BigEndian.Uint64(id[:]), e.Entry})
	}
	slices.SortFunc(sorted, func(a, b keyed) int {
		if a.high != b.high {
			return cmp.Compare(a.high, b.high)
		}
		return job.CompareIDs(&a.Entry.ID, &b.Entry.ID)
	})
	var scratch []byte
	return edits{
		count: len(sorted),
		key:   func(i int) []byte { return sorted[i].Entry.ID[:] },
		value: func(i int, stored []byte) ([]byte, error) {
			old, next := &noEntry, sorted[i].Entry
			if stored != nil {
				decoded, err := decodeEntry(next.ID, stored)
				if err != nil {
					return nil, err
				}
				old = &decoded
			}
			counted.Replace(old, next)
			moved.add(old, next)
			if !next.Exists() {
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

func (m *listingMoves) add(old, next *Entry) {
	if was, is := old.Needs(), next.Needs(); was != is || is != "" && old.Order != next.Order {
		for _, key := range old.neededKeys() {
			*m = append(*m, listingMove{key: key})
		}
		for _, key := range next.neededKeys() {
			*m = append(*m, listingMove{key, &next.ID})
		}
	}
	was := old.listings()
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
	// A job's key can pass to another within a checkpoint. The addition then
	// has to win over the removal, so it sorts first.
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
