package natsstore

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/archive"
	"github.com/titanicmq/titanic/store/job"
)

// inventoryTime bounds how long this node may take to catch up with busy streams.
const inventoryTime = time.Minute

// Inventory implements job.Exporter. It has every job that was acknowledged
// before the call, and is still there after it.
func (s *Store) Inventory() ([]job.Ref, error) {
	ctx, cancel := context.WithTimeout(s.ctx, inventoryTime)
	defer cancel()
	if err := s.reachEnd(ctx); err != nil {
		return nil, err
	}
	refs := s.index.inventory()
	slices.SortFunc(refs, job.Ref.Compare)
	return refs, nil
}

// Export implements job.Exporter.
func (s *Store) Export(id uuid.UUID) (job.Item, [][]byte, error) {
	item, data, err := s.read(id, func(*itemMessage) bool { return true })
	if err == nil && !item.Exists() {
		err = job.ErrUnknown
	}
	if err != nil || len(data) == 0 {
		return item, nil, err
	}
	body, err := decodeBody(data)
	return item, body, err
}

// Backup writes a backup of the store, as store.WriteBackup does.
func (s *Store) Backup(w io.Writer) error { return archive.Export(w, s) }
