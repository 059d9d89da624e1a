package ring

import (
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/record"
	"github.com/titanicmq/titanic/store/job"
)

// Table returns the committed state of all jobs. If a query finds it damaged, have the
// Engine rebuild it, and call Table again.
func (e *Engine) Table() *index.Table { return e.jobs.table.Load() }

// Load returns a job from a Table. If wantBody accepts the job's state it also reads the
// body from the log, unless that record is larger than limit.
func (e *Engine) Load(t *index.Table, id uuid.UUID, wantBody func(job.State) bool, limit int) (job.Job, [][]byte, error) {
	item, body, err := e.load(t, id, func(found index.Entry) (bool, error) {
		switch {
		case !found.IsJob():
			return false, job.ErrUnknown
		case !wantBody(found.State):
			return false, nil
		case found.Body.Size == 0:
			return false, job.ErrDamaged
		case found.Body.Size > limit:
			return false, &job.LargeReplyError{Size: found.Body.Size}
		}
		return true, nil
	})
	if !item.IsJob() {
		return job.Job{}, nil, err
	}
	return item.Job, body, err
}

// Export is job.Exporter's method, for a Table.
func (e *Engine) Export(t *index.Table, id uuid.UUID) (job.Item, [][]byte, error) {
	hasBody := false
	item, body, err := e.load(t, id, func(found index.Entry) (bool, error) {
		if hasBody = found.Body.Size > 0; !found.Exists() {
			return false, job.ErrUnknown
		}
		return hasBody, nil
	})
	if hasBody && body == nil {
		body = [][]byte{} // a reply of no frames is still a reply
	}
	return item, body, err
}

// load returns an Item, and its body if wantBody says so.
func (e *Engine) load(t *index.Table, id uuid.UUID, wantBody func(index.Entry) (bool, error)) (job.Item, [][]byte, error) {
	for tried := (ringlog.Span{}); ; {
		found, err := t.Get(id)
		if err != nil {
			return job.Item{}, nil, err
		}
		if wanted, err := wantBody(found); !wanted {
			return found.Item, nil, err
		}
		if found.Body == tried {
			return job.Item{}, nil, fmt.Errorf("%w: it points before the log's tail", index.ErrDamaged)
		}
		stored, err := e.log.Read(found.Body)
		if errors.Is(err, ringlog.ErrReleased) {
			tried = found.Body // the cleaner has just copied it, so look again
			continue
		}
		if err != nil {
			return found.Item, nil, MarkDamage(err)
		}
		r, err := record.Decode(stored.Payload)
		if err == nil && (r.Ref != found.Ref || r.Kind != record.WithBody || !r.HasSameBody(&found.Job)) {
			return job.Item{}, nil, fmt.Errorf("%w: it points at the wrong record", index.ErrDamaged)
		}
		return found.Item, r.Body, err
	}
}

// MarkDamage makes an error that reports damage to the log match job.ErrDamaged.
func MarkDamage(err error) error {
	if _, ok := errors.AsType[*ringlog.DamageError](err); ok && !errors.Is(err, job.ErrDamaged) {
		return fmt.Errorf("%w: %w", job.ErrDamaged, err)
	}
	return err
}
