package index

import (
	"bytes"
	"fmt"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/store/job"
)

// A blockCache is a copy of all entries that a File has in one range of IDs. It also tells
// that an ID in the range is absent.
type blockCache struct {
	valid    bool
	from, to uuid.UUID // inclusive
	items    []byte
}

func (c *blockCache) covers(id *uuid.UUID) bool {
	return c.valid && job.CompareIDs(&c.from, id) <= 0 && job.CompareIDs(id, &c.to) <= 0
}

// read fills the cache with the range from an ID to the end of its block. For an ID past
// the last block, the range is all higher IDs.
func (c *blockCache) read(from File, id uuid.UUID) error {
	c.from, c.to, c.items = id, uuid.Max, c.items[:0]
	err := from.view(entriesBucket, func(b *bolt.Bucket) error {
		last, items, err := seek(b.Cursor(), id[:])
		if err == nil && last != nil {
			c.to, c.items = uuid.UUID(last), append(c.items, items...)
		}
		return err
	})
	c.valid = err == nil
	return err
}

// get reads from the File unless the cache covers the ID. An Entry that is absent lacks its ID.
func (c *blockCache) get(from File, id uuid.UUID) (*Entry, error) {
	if !c.covers(&id) {
		if err := c.read(from, id); err != nil {
			return nil, err
		}
	}
	for items := c.items; len(items) > 0; {
		var key, value []byte
		if key, value, items = firstItem(items); !bytes.Equal(key, id[:]) {
			continue
		}
		e, err := decodeEntry(id, value)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		return &e, nil
	}
	return &noEntry, nil
}
