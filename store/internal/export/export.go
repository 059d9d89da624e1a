// Package export reads all Items of a store in batches of bounded size, for a backup
// or a migration.
package export

import (
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/store/job"
)

const (
	// maxReaders is how many Items are read at once.
	maxReaders = 32
	// BatchItems is the number of Items at which a batch ends.
	BatchItems = 1024
	// BatchBytes is the size of bodies at which a batch ends.
	BatchBytes = 16 << 20
)

// An Item is a job.Item with its body, which is nil if it has none.
type Item struct {
	job.Item
	Body [][]byte
}

// Batches reads the Items that refs name, in order, and passes them to visit in batches.
// It leaves out Items that no longer exist. seen is how many of the refs have been dealt
// with so far.
func Batches(from job.Exporter, refs []job.Ref, visit func(batch []Item, seen int) error) error {
	for seen := 0; seen < len(refs); {
		var batch []Item
		// The number of concurrent reads starts low, since the bodies may be large.
		for size, readers := 0, 1; seen < len(refs) && len(batch) < BatchItems && size < BatchBytes; readers = min(2*readers, maxReaders) {
			some, err := readAll(from, refs[seen:min(seen+readers, len(refs))])
			if err != nil {
				return err
			}
			for _, x := range some {
				seen++
				if x.Exists() {
					batch, size = append(batch, x), size+frame.Size(x.Body)
				}
			}
		}
		if err := visit(batch, seen); err != nil {
			return err
		}
	}
	return nil
}

func readAll(from job.Exporter, refs []job.Ref) ([]Item, error) {
	items := make([]Item, len(refs))
	var readers errgroup.Group
	for i, ref := range refs {
		readers.Go(func() (err error) {
			if items[i].Item, items[i].Body, err = from.Export(ref.ID); err != nil && !errors.Is(err, job.ErrUnknown) {
				return fmt.Errorf("read job %x: %w", ref.ID[:], err)
			}
			return nil
		})
	}
	return items, readers.Wait()
}
