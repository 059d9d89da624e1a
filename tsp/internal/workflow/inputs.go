package workflow

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

const (
	// maxGathers is how many jobs have their inputs read at once, apart from the rounds.
	maxGathers = 16
	// maxReads is how many replies one of them reads at once.
	maxReads = 32
	// smallReply is the mean size up to which it reads that many.
	smallReply = 64 << 10
)

// An inputsError is why a job can never have its inputs.
type inputsError struct{ error }

// releaseWithInputs starts to copy the replies of a job's dependencies into its request. It
// waits only while maxGathers others are under way.
func (c *Coordinator) releaseWithInputs(ctx context.Context, j *job.Job) {
	if _, underWay := c.gathering.LoadOrStore(j.Ref, struct{}{}); underWay {
		return
	}
	c.gathers.Go(func() error {
		released, err := c.release(ctx, j)
		c.gathering.Delete(j.Ref) // before anything that has the job judged again
		if _, final := errors.AsType[inputsError](err); final {
			c.apply(ctx, job.Overdraw{Change: job.Block{Ref: j.Ref, Reason: err.Error(), Final: true}})
		} else if released {
			c.agenda.retrySome()
		} else { // without an error, it may have been cancelled and retried since
			c.agenda.tryLater(j.ID)
		}
		return nil
	})
}

func (c *Coordinator) release(ctx context.Context, j *job.Job) (released bool, _ error) {
	request, err := c.gather(ctx, j)
	if err != nil {
		return false, err
	}
	change := job.Overdraw{Change: job.Release{Ref: j.Ref, Request: request}}
	result := job.ApplyAndWait(ctx, c.Store, change)[0]
	if change.Oldest = errors.Is(result.Err, job.ErrFull) && c.isOldest(j); change.Oldest {
		result = job.ApplyAndWait(ctx, c.Store, change)[0]
	}
	if errors.Is(result.Err, job.ErrTooLarge) {
		return false, inputsError{fmt.Errorf("with its inputs, the request is %w", result.Err)}
	}
	c.warnIfFull(result.Err)
	return result.Changed, result.Err
}

// isOldest reports whether a job is the one that a client who collects its service's replies in order waits for.
func (c *Coordinator) isOldest(j *job.Job) bool {
	waiting, err1 := c.Store.Jobs(j.Service, job.Waiting, nil, 1)
	others, err2 := store.OldestWaiting(c.Store, j.Service)
	return err1 == nil && err2 == nil && !slices.ContainsFunc(append(waiting, others...), func(other job.Job) bool { return other.Compare(j.Ref) < 0 })
}

// gather returns a job's request with its inputs.
func (c *Coordinator) gather(ctx context.Context, j *job.Job) ([][]byte, error) {
	_, request, err := c.Store.Request(j.ID)
	if errors.Is(err, job.ErrDamaged) {
		return nil, inputsError{errors.New("its stored request is damaged")}
	}
	size := frame.Size(request)
	for read, together := 0, 1; read < j.After.Len() && err == nil; {
		var replies [][][]byte
		replies, err = c.readReplies(ctx, j.After, read, min(read+together, j.After.Len()))
		for _, reply := range replies {
			request, size = append(request, reply...), size+frame.Size(reply)
		}
		if read += len(replies); size > c.MaxRequest || len(request) > frame.MaxCount {
			return nil, inputsError{fmt.Errorf("its inputs are too large: with %d of %d replies the request has %d bytes in %d frames, "+
				"and the server's --max-message is %d", read, j.After.Len(), size, len(request), c.MaxRequest)}
		}
		if size < read*smallReply {
			together = min(2*together, maxReads)
		}
	}
	return request, err
}

// readReplies reads those of the jobs between two positions. A job that has failed has none.
func (c *Coordinator) readReplies(ctx context.Context, ids job.IDs, from, to int) ([][][]byte, error) {
	replies := make([][][]byte, to-from)
	var reads errgroup.Group
	for i := range replies {
		reads.Go(func() (err error) {
			replies[i], err = c.readReply(ids.At(from + i))
			return err
		})
	}
	return replies, errors.Join(reads.Wait(), ctx.Err())
}

func (c *Coordinator) readReply(id uuid.UUID) ([][]byte, error) {
	switch item, body, err := c.Store.Export(id); {
	case errors.Is(err, job.ErrUnknown) || err == nil && !item.IsDone():
		return nil, nil
	case errors.Is(err, job.ErrDamaged):
		return nil, inputsError{fmt.Errorf("the stored reply of job %x, which is one of its inputs, is damaged", id[:])}
	default:
		return body, err
	}
}
