package store

import (
	"bytes"
	"fmt"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"
)

// An excerpt is a copy of all that an index has in a range of IDs.
type excerpt struct {
	valid    bool
	from, to uuid.UUID // inclusive
	items    []byte
}

func (x *excerpt) covers(id *uuid.UUID) bool {
	return x.valid && compareIDs(&x.from, id) <= 0 && compareIDs(id, &x.to) <= 0
}

// read covers an ID and the rest of its block, or all that lies past the last block.
func (x *excerpt) read(from index, id uuid.UUID) error {
	x.from, x.to, x.items = id, uuid.Max, x.items[:0]
	err := from.view(entriesBucket, func(b *bolt.Bucket) error {
		last, items, err := seek(b.Cursor(), id[:])
		if err == nil && last != nil {
			x.to, x.items = uuid.UUID(last), append(x.items, items...)
		}
		return err
	})
	x.valid = err == nil
	return err
}

func (x *excerpt) get(id uuid.UUID) (entry, error) {
	for items := x.items; len(items) > 0; {
		var key, value []byte
		if key, value, items = firstItem(items); !bytes.Equal(key, id[:]) {
			continue
		}
		e, err := decodeEntry(id, value)
		if err != nil {
			return e, fmt.Errorf("%w: %w", errIndex, err)
		}
		return e, nil
	}
	return absentEntry(id), nil
}
