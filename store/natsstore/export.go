package natsstore

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store"
)

// inventoryTime is how long Inventory waits for this node to reach the end of busy streams.
const inventoryTime = time.Minute

// Inventory implements store.Exporter. It has every job that was acknowledged
// before the call, and is still there after it.
func (s *Store) Inventory() ([]store.Ref, error) {
	ctx, cancel := context.WithTimeout(s.ctx, inventoryTime)
	defer cancel()
	// A node that trails passes over a message that has been replaced, and has
	// the job only when it comes to the new one. The count of messages still to
	// come can be a moment late, so the end is awaited twice.
	for range 2 {
		if err := s.catchUp(ctx, func(p progress) uint64 { return p.end }); errors.Is(err, context.DeadlineExceeded) {
			return nil, unavailable(errors.New("this node cannot keep up with the streams"))
		} else if err != nil {
			return nil, err
		}
	}
	refs := s.index.inventory()
	slices.SortFunc(refs, store.Ref.Compare)
	return refs, nil
}

// Export implements store.Exporter.
func (s *Store) Export(id uuid.UUID) (store.Item, [][]byte, error) {
	item, data, err := s.read(id, func(*slot) bool { return true })
	if err == nil && !item.Exists() {
		err = store.ErrUnknown
	}
	if err != nil || len(data) == 0 {
		return item, nil, err
	}
	body, err := decodeBody(data)
	return item, body, err
}

// Backup is store.WriteBackup.
func (s *Store) Backup(w io.Writer) error { return store.WriteBackup(w, s) }
