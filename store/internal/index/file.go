// Package index finds jobs in the log. It is the only package that uses bbolt.
//
// A [Table] has an [Entry] for each job, which says what state the job is in and where
// its records are. Recent changes are in a [Memtable]. From time to time a checkpoint
// writes the Memtable to a [File], which is a bbolt database. No body is ever kept here.
//
// The log is the truth, and all of this can be rebuilt from it. So every failure that
// may come from the file's content is reported as [ErrDamaged], and the caller rebuilds.
package index

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/internal/disk"
)

const (
	// FileName is the name of the index in a data folder.
	FileName = "index.db"
	// ScratchName is the name of a compacted copy until it is complete.
	ScratchName = FileName + ".new"
)

// layoutVersion changes whenever the layout of the file does. An index with another
// version is rebuilt.
const layoutVersion = 5

var (
	entriesBucket  = []byte("entries")  // UUID: entry
	listingsBucket = []byte("listings") // listing key: UUID
	totalsBucket   = []byte("census")   // totalsPrefix and service: job.Tally
	metaBucket     = []byte("meta")     // metaKey: the caller's description of the checkpoint
	metaKey        = []byte("checkpoint")
	layoutBucket   = []byte("layout") // empty; its sequence number is layoutVersion
)

// ErrLayout means that an index is not damaged, but was written by another release.
var ErrLayout = errors.New("it has the layout of another release")

// A File has the entries as they were at the last checkpoint. The zero File is empty:
// there is no file before the first checkpoint, or while there is no room for one.
type File struct{ db *boltFile }

// Open opens an existing index file, and returns the meta that was written with its last
// checkpoint.
func Open(folder *disk.Dir, mode Mode) (x File, meta []byte, err error) {
	if x.db, err = openBolt(folder, FileName, mode); err != nil {
		return File{}, nil, err
	}
	meta, err = x.readMeta()
	if err != nil {
		return File{}, nil, errors.Join(err, x.Close())
	}
	return x, meta, nil
}

func (x File) readMeta() (meta []byte, err error) {
	err = x.db.view(func(tx *bolt.Tx) error {
		if b := tx.Bucket(layoutBucket); tx.Bucket(metaBucket) != nil && (b == nil || b.Sequence() != layoutVersion) {
			return ErrLayout
		}
		// A checkpoint would create a missing one, and so hide the loss.
		for _, name := range [][]byte{entriesBucket, listingsBucket, totalsBucket} {
			if tx.Bucket(name) == nil {
				return fmt.Errorf("bucket %q is missing", name)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = x.walk(metaBucket, nil, func(_, value []byte) (bool, error) {
		meta = bytes.Clone(value)
		return false, nil
	})
	if err == nil && meta == nil {
		err = fmt.Errorf("%w: it has no checkpoint", ErrDamaged)
	}
	return meta, err
}

// Close waits for the readers, and closes the file. No checkpoint may be running.
func (x File) Close() error {
	if x.db == nil {
		return nil
	}
	return x.db.close()
}

func (x File) walk(bucket, from []byte, visit func(key, value []byte) (bool, error)) error {
	return x.view(bucket, func(b *bolt.Bucket) error { return walk(b, from, visit) })
}

// view calls read with a bucket, in a transaction. It does nothing for the zero File.
func (x File) view(bucket []byte, read func(*bolt.Bucket) error) error {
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

// Get returns the Entry with an ID, which is absent if there is none.
func (x File) Get(id uuid.UUID) (Entry, error) {
	e := Absent(id)
	err := x.walk(entriesBucket, id[:], func(key, value []byte) (_ bool, err error) {
		if bytes.Equal(key, id[:]) {
			e, err = decodeEntry(id, value)
		}
		return false, err
	})
	return e, err
}

// Each visits every Entry.
func (x File) Each(visit func(*Entry)) error {
	return x.walk(entriesBucket, nil, func(key, value []byte) (bool, error) {
		e, err := decodeEntry(uuid.UUID(key), value)
		if err == nil {
			visit(&e)
		}
		return true, err
	})
}

// list visits the listings with a prefix, from a key on, until visit returns false.
func (x File) list(prefix, from string, visit func(listing) bool) error {
	return x.walk(listingsBucket, []byte(from), func(key, value []byte) (bool, error) {
		l := listing{string(key), uuid.UUID(value)}
		return strings.HasPrefix(l.key, prefix) && visit(l), nil
	})
}

// bloated reports whether most of the file is free pages. bbolt never shrinks
// a file, and writes out its list of free pages with every commit.
func (x File) bloated() (bloated bool) {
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
func (x File) compacted(folder *disk.Dir, mode Mode) (File, error) {
	dense, err := createBolt(folder, ScratchName, mode)
	if err == nil {
		err = x.db.view(func(tx *bolt.Tx) error {
			return tx.ForEach(func(name []byte, b *bolt.Bucket) error { return copyBucket(dense, name, b) })
		})
	}
	if err == nil {
		err = folder.Rename(ScratchName, FileName)
	}
	if err != nil {
		return x, errors.Join(err, disk.RemoveIfPresent(folder, ScratchName), File{dense}.Close())
	}
	return File{dense}, nil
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

// PagesWritten returns how many pages the commits to a file have written since it was opened.
func (x File) PagesWritten() int64 {
	stats := x.db.db.Stats()
	return stats.TxStats.GetPageCount()
}

// Verify reads every item of the file. It checks that the entries agree with the listings
// and the totals, and that their records add up to the given number of bytes.
func (x File) Verify(liveBytes int64) error {
	var live, listings int64
	counts, err := x.readTotals()
	if err != nil {
		return err
	}
	err = x.Each(func(e *Entry) {
		counts.Count(&e.Job, -1)
		live += int64(e.Body.Size + e.Note.Size)
		listings += int64(len(e.neededKeys()))
		for _, key := range e.listings() {
			if key != "" {
				listings++
			}
		}
	})
	if err != nil {
		return err
	}
	err = x.list("", "", func(listing) bool {
		listings--
		return true
	})
	if err == nil && (live != liveBytes || listings != 0 || len(counts) > 0) {
		return fmt.Errorf("%w: items are missing", ErrDamaged)
	}
	return err
}
