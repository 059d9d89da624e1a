package store

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/internal/frame"
)

// An Exporter is a Store that can give up all that it keeps.
type Exporter interface {
	Store
	// Inventory names every Item, by Order.
	Inventory() ([]Ref, error)
	// Export returns an Item with its body, which is nil if it has none. It
	// fails with ErrUnknown if there is no such Item.
	Export(id uuid.UUID) (Item, [][]byte, error)
}

const (
	// exportReaders is how many Items are read at once.
	exportReaders = 32
	// A lot ends when it has so many Items, or so many bytes of bodies.
	lotItems, lotBytes = 1024, 16 << 20
)

// An exported Item has its body.
type exported struct {
	Item
	body [][]byte
}

// exportLots visits those of the Items that still exist, in order. seen counts
// those that do not, too.
func exportLots(from Exporter, refs []Ref, visit func(lot []exported, seen int) error) error {
	for seen := 0; seen < len(refs); {
		var lot []exported
		// Few are read at once until they have turned out to be small.
		for size, readers := 0, 1; seen < len(refs) && len(lot) < lotItems && size < lotBytes; readers = min(2*readers, exportReaders) {
			some, err := exportAll(from, refs[seen:min(seen+readers, len(refs))])
			if err != nil {
				return err
			}
			for _, x := range some {
				if seen++; x.Exists() {
					lot, size = append(lot, x), size+frame.Size(x.body)
				}
			}
		}
		if err := visit(lot, seen); err != nil {
			return err
		}
	}
	return nil
}

func exportAll(from Exporter, refs []Ref) ([]exported, error) {
	items := make([]exported, len(refs))
	var readers errgroup.Group
	for i, ref := range refs {
		readers.Go(func() (err error) {
			if items[i].Item, items[i].body, err = from.Export(ref.ID); err != nil && !errors.Is(err, ErrUnknown) {
				return fmt.Errorf("read job %x: %w", ref.ID[:], err)
			}
			return nil
		})
	}
	return items, readers.Wait()
}

// WriteBackup writes a backup for Restore from any Exporter. Unlike Ring.Backup
// it is not of one moment: each job is as it was when its turn came.
func WriteBackup(w io.Writer, from Exporter) error {
	taken := time.Now()
	refs, err := from.Inventory()
	if err != nil {
		return err
	}
	archive, err := newArchiveWriter(w, archiveHeader{DefaultSize, taken})
	if err != nil {
		return err
	}
	var order uint64
	err = exportLots(from, refs, func(lot []exported, _ int) error {
		var piece []byte
		for i := range lot {
			order++
			r := lot[i].record(order)
			payload := r.appendTo(nil)
			if len(payload) > DefaultSize {
				return fmt.Errorf("job %x is %w", r.ID[:], ErrTooLarge)
			}
			piece = appendArchived(piece, payload)
		}
		return archive.write(piece)
	})
	if err != nil {
		return err
	}
	return archive.finish()
}

// record gives a job another Order, since two Stores do not count alike.
func (x *exported) record(order uint64) record {
	r := record{kind: withBody, Job: x.Job, settings: x.Settings, body: x.body}
	if r.Node, r.Place = "", 0; !x.IsSettings() {
		r.Order = order
	}
	if x.body == nil {
		r.kind = noBody
	}
	return r
}

// Inventory implements Exporter. It can miss a job whose state changes meanwhile.
func (r *Ring) Inventory() (refs []Ref, err error) {
	gather := func(list func(after *Job) ([]Job, error), wanted func(*Job) bool) {
		for after := (*Job)(nil); err == nil; {
			var jobs []Job
			if jobs, err = list(after); len(jobs) == 0 {
				return
			}
			for i := range jobs {
				if after = &jobs[i]; wanted(after) {
					refs = append(refs, after.Ref)
				}
			}
		}
	}
	census, err := r.Census()
	for service, counts := range census {
		if counts.configured > 0 {
			refs = append(refs, Ref{ID: settingsID(service)})
		}
		for _, state := range []State{Scheduled, Ready, Done, Failed} {
			gather(func(after *Job) ([]Job, error) { return r.Jobs(service, state, after, lotItems) }, func(*Job) bool { return true })
		}
	}
	gather(func(after *Job) ([]Job, error) { return r.Alarms(after, lotItems) }, func(j *Job) bool { return j.State == Closed })
	slices.SortFunc(refs, Ref.Compare)
	return refs, err
}

// Export implements Exporter.
func (r *Ring) Export(id uuid.UUID) (item Item, body [][]byte, err error) {
	err = r.read(func(t *table) error {
		e, err := t.get(id)
		switch item = (Item{e.Job, e.settings}); {
		case err != nil:
			return err
		case !item.Exists():
			return ErrUnknown
		case e.body.Size > 0:
			item.Job, body, err = load(r.engine.log, t, id, func(State) bool { return true }, math.MaxInt)
			body = append([][]byte{}, body...) // a reply of no frames is still a reply
		}
		return err
	})
	return item, body, err
}
