package natsstore

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store"
)

// inventoryTime is how long this node gets to reach the end of busy streams.
const inventoryTime = time.Minute

// Inventory implements store.Exporter. It has every job that was acknowledged
// before the call, and is still there after it.
func (s *Store) Inventory() ([]store.Ref, error) {
	ctx, cancel := context.WithTimeout(s.ctx, inventoryTime)
	defer cancel()
	if err := s.reachEnd(ctx); err != nil {
		return nil, err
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
