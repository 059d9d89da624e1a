package ring

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/record"
)

const (
	// shrinkTo is the percentage of the capacity that need takes after the file has shrunk.
	shrinkTo = 40
	// ShrinkDelay is how long the file has to be too large before it shrinks.
	ShrinkDelay = 3 * time.Second
	// spillStep is how much of a slow backup's unread part is set aside at a time.
	spillStep = 8 << 20
)

// A reclaimer gives up room that is no longer needed: garbage at the tail goes back to
// the log, and the end of a file that is too large goes back to the file system.
//
// Its invariants:
//
//   - It never releases a live record, or one that a running backup still needs.
//   - It releases records that the index does not cover only if the index cannot be written.
type reclaimer struct {
	env         *Env
	log         *ringlog.Log
	jobs        *jobTable
	space       *space
	pipeline    *pipeline
	cleaner     *cleaner
	checkpoints *checkpointer

	snapshot  atomic.Pointer[Snapshot] // of the running backup, if any
	oversized time.Time                // since when the file has been larger than needed
}

// releaseIfWorthwhile releases garbage in large steps, since each step costs two syncs. It
// keeps the records that the index does not cover, which a restart has to replay.
func (r *reclaimer) releaseIfWorthwhile() error {
	to := r.releasable(r.space.oldest(), 0)
	if r.env.IndexDir != nil {
		to = min(to, r.checkpoints.covered)
	}
	if int64(to-r.log.Tail()) < max(r.log.SegmentSize(), min(r.space.capacity()/8, r.log.Free()/2)) {
		return nil
	}
	return r.log.Release(to)
}

// releaseNow releases all garbage at the tail. During a backup it may release less, but
// enough for a record of the given size. It brings the index that far first. If there is
// no room for that, it releases the garbage anyway, and the next start rebuilds the index.
func (r *reclaimer) releaseNow(size int64) error {
	if err := r.pipeline.commit(); err != nil {
		return err
	}
	to := r.releasable(r.space.oldest(), size+2*r.log.SlotSize()+min(spillStep, r.space.capacity()/8))
	if to == r.log.Tail() {
		return nil
	}
	if r.checkpoints.covered < to {
		if err := r.checkpoints.runNow(); err != nil {
			return err
		}
	}
	return r.log.Release(to)
}

// freeUp makes room in the log to append a record of the given size. Releasing garbage is
// enough, unless the log was filled by an earlier version of Titanic, which kept no
// reserve for notes. Such a log grows, since it could otherwise never take a change again.
func (r *reclaimer) freeUp(size int64) error {
	err := r.releaseNow(size)
	for grew := true; grew && err == nil && r.log.Free() < size; {
		grew, err = r.space.grow(min(r.space.ceiling(), r.log.Size()+size+r.log.SlotSize()))
	}
	return err
}

// releasable returns how far the log can be released, which is up to the given position
// unless a backup still needs records before that. It first has the backup set aside those
// within push bytes of the tail.
func (r *reclaimer) releasable(to ringlog.Pos, push int64) ringlog.Pos {
	if s := r.snapshot.Load(); s != nil {
		return min(to, s.spillUpTo(min(to, r.log.Tail()+ringlog.Pos(push))))
	}
	return to
}

// shrink does one step of moving the live records to the front of the file and cutting off
// the rest. It reports whether there is more to do.
func (r *reclaimer) shrink() (bool, error) {
	slot, size := r.log.SlotSize(), r.log.Size()
	wanted := max(r.env.Size/slot, r.jobs.live.segmentsFor(r.space.need()*100/shrinkTo)+1) * slot
	if r.snapshot.Load() != nil || wanted >= size || wanted > size/2 && wanted > r.env.Size {
		r.oversized = time.Time{}
		return false, nil
	}
	if r.oversized.IsZero() {
		r.oversized = r.env.Clock()
	}
	if r.env.Clock().Sub(r.oversized) < ShrinkDelay {
		return false, nil
	}
	r.space.growTo = 0
	// The slots that stay may be full of garbage, and the reserve has to fit into them too.
	if r.log.Extent() <= wanted && r.space.headroom(0) >= r.space.capacity()-r.log.CapacityAt(wanted) {
		return false, r.log.Resize(wanted)
	}
	end, segment := r.log.End(), r.log.SegmentSize()
	if used := int64(end) % segment; used > 0 && r.jobs.live.segmentOf(r.space.oldest()) == r.jobs.live.segmentOf(end) {
		// Only the segment that is being written is left, and its slot lies beyond the
		// wanted size. Filling it up moves the writing to an earlier slot.
		padding := make([]byte, max(1, segment-used-ringlog.Overhead))
		padding[0] = byte(record.Filler)
		if err := r.pipeline.append(padding); err != nil {
			return false, err
		}
	}
	if err := r.cleaner.clean(max(4*cleanStep, 2*r.space.written), math.MaxInt64); err != nil {
		return false, err
	}
	return true, r.releaseNow(0)
}
