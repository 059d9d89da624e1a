package store

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
)

// indexVersion changes with the index's layout. Any other index is rebuilt.
const indexVersion = 4

var (
	entriesBucket  = []byte("entries")  // UUID: entry
	listingsBucket = []byte("listings") // listing key: UUID
	censusBucket   = []byte("census")   // censusPrefix and service: counts
	metaBucket     = []byte("meta")     // metaKey: meta
	metaKey        = []byte("checkpoint")
	layoutBucket   = []byte("layout") // empty; its sequence number is indexVersion
)

// errLayout marks an index that is not damaged, but of another release.
var errLayout = errors.New("it has the layout of another release")

// An index is the state of the store at a checkpoint. The zero index is empty:
// there is no file until the first checkpoint, or while there is no room for one.
type index struct{ db *bolt.DB }

// A meta says what an index was made from.
type meta struct {
	log       ringlog.ID
	covered   ringlog.Pos    // every record before it is in the index
	last      ringlog.Record // the one that ends there, without its payload
	lastOrder uint64
	ledger    *ledger
}

func (m *meta) encode() []byte {
	b := appendNumbers(slices.Clone(m.log[:]), int64(m.covered), int64(m.last.Sum), int64(m.lastOrder), m.ledger.segmentSize)
	return m.ledger.appendTo(appendSpan(b, m.last.Span))
}

func decodeMeta(b []byte) (m meta, err error) {
	d := decoder{rest: b}
	copy(m.log[:], d.bytes(uint64(len(m.log))))
	m.covered, m.last.Sum, m.lastOrder = ringlog.Pos(d.number()), uint32(d.number()), d.number()
	segmentSize := int64(d.number())
	m.last.Span = d.span()
	m.ledger = d.ledger(segmentSize)
	return m, d.end()
}

// openIndex opens an existing index file.
func openIndex(folder *disk.Dir, mode boltMode) (x index, m meta, err error) {
	file, err := folder.OpenToRead(indexName)
	if err != nil {
		return index{}, m, err
	}
	size, err := file.Size()
	if err := errors.Join(err, file.Close()); err != nil {
		return index{}, m, err
	}
	if size == 0 {
		return index{}, m, fmt.Errorf("%w: the file is empty", errIndex)
	}
	if x.db, err = openBolt(folder, indexName, mode); err != nil {
		return index{}, m, err
	}
	m, err = x.readMeta()
	if err != nil {
		return index{}, m, errors.Join(err, x.close())
	}
	return x, m, nil
}

func (x index) readMeta() (m meta, err error) {
	err = viewBolt(x.db, func(tx *bolt.Tx) error {
		if b := tx.Bucket(layoutBucket); tx.Bucket(metaBucket) != nil && (b == nil || b.Sequence() != indexVersion) {
			return errLayout
		}
		return nil
	})
	if err != nil {
		return m, err
	}
	err = x.walk(metaBucket, nil, func(_, value []byte) (_ bool, err error) {
		m, err = decodeMeta(value)
		return false, err
	})
	if err == nil && m.ledger == nil {
		err = fmt.Errorf("%w: it has no checkpoint", errIndex)
	}
	return m, err
}

func (x index) close() error {
	if x.db == nil {
		return nil
	}
	return x.db.Close()
}

func (x index) walk(bucket, from []byte, visit func(key, value []byte) (bool, error)) error {
	return x.view(bucket, func(b *bolt.Bucket) error { return walk(b, from, visit) })
}

// view does nothing for the zero index.
func (x index) view(bucket []byte, read func(*bolt.Bucket) error) error {
	if x.db == nil {
		return nil
	}
	return viewBolt(x.db, func(tx *bolt.Tx) error {
		b := tx.Bucket(bucket)
		if b == nil {
			return fmt.Errorf("bucket %q is missing", bucket)
		}
		return read(b)
	})
}

func (x index) get(id uuid.UUID) (entry, error) {
	e := absentEntry(id)
	err := x.walk(entriesBucket, id[:], func(key, value []byte) (_ bool, err error) {
		if bytes.Equal(key, id[:]) {
			e, err = decodeEntry(id, value)
		}
		return false, err
	})
	return e, err
}

// each visits every entry.
func (x index) each(visit func(*entry)) error {
	return x.walk(entriesBucket, nil, func(key, value []byte) (bool, error) {
		e, err := decodeEntry(uuid.UUID(key), value)
		if err == nil {
			visit(&e)
		}
		return true, err
	})
}

// list visits the listings with a prefix, from a key on, until visit returns false.
func (x index) list(prefix, from string, visit func(listing) bool) error {
	return x.walk(listingsBucket, []byte(from), func(key, value []byte) (bool, error) {
		l := listing{string(key), uuid.UUID(value)}
		return strings.HasPrefix(l.key, prefix) && visit(l), nil
	})
}

// bloated reports whether most of the file is free pages. bbolt never shrinks
// a file, and writes out its list of free pages with every commit.
func (x index) bloated() (bloated bool) {
	const minFreePages = 512
	_ = viewBolt(x.db, func(tx *bolt.Tx) error { // the next read meets any damage
		stats := x.db.Stats()
		free, pages := stats.FreePageN+stats.PendingPageN, int(tx.Size())/x.db.Info().PageSize
		bloated = free >= minFreePages && free > pages*4/5
		return nil
	})
	return bloated
}

// compacted puts a dense copy in the file's place. x stays readable until closed.
func (x index) compacted(folder *disk.Dir, mode boltMode) (index, error) {
	const transactionSize = 4 << 20
	const scratch = indexName + scratchSuffix
	if err := disk.RemoveIfPresent(folder, scratch); err != nil {
		return x, err
	}
	db, err := openBolt(folder, scratch, mode)
	if err == nil {
		if err = guard(x.db, func() error { return bolt.Compact(db, x.db, transactionSize) }); err == nil {
			err = folder.Rename(scratch, indexName)
		}
	}
	if err != nil {
		return x, errors.Join(err, index{db}.close(), disk.RemoveIfPresent(folder, scratch))
	}
	return index{db}, nil
}
