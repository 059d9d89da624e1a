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
type index struct{ db *boltFile }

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
	err = x.db.view(func(tx *bolt.Tx) error {
		if b := tx.Bucket(layoutBucket); tx.Bucket(metaBucket) != nil && (b == nil || b.Sequence() != indexVersion) {
			return errLayout
		}
		// A checkpoint would create a missing one, and so hide the loss.
		for _, name := range [][]byte{entriesBucket, listingsBucket, censusBucket} {
			if tx.Bucket(name) == nil {
				return fmt.Errorf("bucket %q is missing", name)
			}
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
	return x.db.close()
}

func (x index) walk(bucket, from []byte, visit func(key, value []byte) (bool, error)) error {
	return x.view(bucket, func(b *bolt.Bucket) error { return walk(b, from, visit) })
}

// view does nothing for the zero index.
func (x index) view(bucket []byte, read func(*bolt.Bucket) error) error {
	if x.db == nil {
		return nil
	}
	return x.db.view(func(tx *bolt.Tx) error {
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
	_ = x.db.view(func(tx *bolt.Tx) error { // the next read meets any damage
		stats := tx.DB().Stats()
		free, pages := stats.FreePageN+stats.PendingPageN, int(tx.Size())/tx.DB().Info().PageSize
		bloated = free >= minFreePages && free > pages*4/5
		return nil
	})
	return bloated
}

// compacted puts a dense copy in the file's place. x stays readable until closed.
func (x index) compacted(folder *disk.Dir, mode boltMode) (index, error) {
	const scratch = indexName + scratchSuffix
	dense, err := createBolt(folder, scratch, mode)
	if err == nil {
		err = x.db.view(func(tx *bolt.Tx) error {
			return tx.ForEach(func(name []byte, b *bolt.Bucket) error { return copyBucket(dense, name, b) })
		})
	}
	if err == nil {
		err = folder.Rename(scratch, indexName)
	}
	if err != nil {
		return x, errors.Join(err, disk.RemoveIfPresent(folder, scratch), index{dense}.close())
	}
	return index{dense}, nil
}

// copyBucket does the work of bolt.Compact, which begins transactions by itself and so could hang other readers; see boltFile.
func copyBucket(to *boltFile, name []byte, from *bolt.Bucket) error {
	const transactionSize = 4 << 20
	c := from.Cursor()
	key, value := c.First()
	for {
		err := to.update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists(name)
			if err != nil {
				return err
			}
			b.FillPercent = 1
			for size := 0; key != nil && size < transactionSize; key, value = c.Next() {
				if err := b.Put(key, value); err != nil {
					return err
				}
				size += len(key) + len(value)
			}
			return b.SetSequence(from.Sequence())
		})
		if err != nil || key == nil {
			return err
		}
	}
}
