package archive

import (
	"fmt"
	"io"
	"time"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/export"
	"github.com/titanicmq/titanic/store/internal/record"
	"github.com/titanicmq/titanic/store/job"
)

// exportLogSize is the size of log that Export states in the header. A restore starts
// with a log of that size, and a Reader takes a longer payload for damage.
const exportLogSize = 64 << 20

// Export writes an archive of all that a store keeps. Each job is as it was when it was read.
func Export(to io.Writer, from job.Exporter) error {
	taken := time.Now()
	refs, err := from.Inventory()
	if err != nil {
		return err
	}
	w, err := NewWriter(to, Header{ringlog.MaxVersion, exportLogSize, taken})
	if err != nil {
		return err
	}
	var order uint64
	err = export.Batches(from, refs, func(batch []export.Item, _ int) error {
		var piece []byte
		for i := range batch {
			order++
			payload, err := encode(&batch[i], order)
			if err != nil {
				return err
			}
			piece = AppendPayload(piece, payload)
		}
		return w.Write(piece)
	})
	if err != nil {
		return err
	}
	return w.Finish()
}

// encode returns the record that an empty store would write if the Item were moved into it.
func encode(item *export.Item, order uint64) ([]byte, error) {
	decision, err := job.Decide(job.MoveIn{Item: &item.Item, Body: item.Body}, job.Situation{Order: order})
	if err != nil {
		return nil, err
	}
	r := record.Of(&decision)
	payload := r.AppendTo(nil)
	if len(payload) > exportLogSize {
		return nil, fmt.Errorf("job %x is %w", r.ID[:], job.ErrTooLarge)
	}
	return payload, nil
}
