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
	for tried := (ringlog.Span{}); ; {
		found, err := t.Get(id)
		switch {
		case err != nil:
			return job.Job{}, nil, err
		case !found.IsJob():
			return job.Job{}, nil, job.ErrUnknown
		case !wantBody(found.State):
			return found.Job, nil, nil
		case found.Body.Size == 0:
			return found.Job, nil, job.ErrDamaged
		case found.Body.Size > limit:
			return found.Job, nil, &job.LargeReplyError{Size: found.Body.Size}
		case found.Body == tried:
			return job.Job{}, nil, fmt.Errorf("%w: it points before the log's tail", index.ErrDamaged)
		}
		stored, err := e.log.Read(found.Body)
		if errors.Is(err, ringlog.ErrReleased) {
			tried = found.Body // the cleaner has just copied it, so look again
			continue
		}
		if err != nil {
			return found.Job, nil, MarkDamage(err)
		}
		r, err := record.Decode(stored.Payload)
		if err == nil && (r.Ref != found.Ref || r.Kind != record.WithBody || (r.State == job.Done) != (found.State == job.Done)) {
			return job.Job{}, nil, fmt.Errorf("%w: it points at the wrong record", index.ErrDamaged)
		}
		return found.Job, r.Body, err
	}
}

// MarkDamage makes an error that reports damage to the log match job.ErrDamaged.
func MarkDamage(err error) error {
	if _, ok := errors.AsType[*ringlog.DamageError](err); ok && !errors.Is(err, job.ErrDamaged) {
		return fmt.Errorf("%w: %w", job.ErrDamaged, err)
	}
	return err
}
