package store

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/titanicmq/titanic/ringlog"
)

// How the log's space is managed. Three sizes matter:
//
//	need      the live bytes, plus the reserve that copying them forward takes
//	capacity  what the file holds
//	headroom  what can be appended before the end comes within the reserve of
//	          the oldest live record
//
// A change is admitted only if need stays below capacity; see admit.go. Headroom
// can then always be made, by copying, in at most one lap. maintain keeps
// ahead of both, so that a change rarely waits.

const (
	growAt    = 60 // percent of capacity
	shrinkTo  = 40
	maxGrowth = 256 << 20
	// Between two commits the file grows by a quarter, within these bounds.
	// Some file systems have to write zeros for that.
	minPiece, maxPiece = 4 << 20, 32 << 20
	shrinkDelay        = 3 * time.Second
	// fullPause is how long a full file system is left alone.
	fullPause = time.Second
	cleanStep = 256 << 10
)

type space struct {
	written   int64 // since the last maintenance
	growTo    int64
	diskFull  time.Time // when growing last failed
	measured  time.Time
	refused   struct{ size, live int64 } // when the last submit was, if it was
	oversized time.Time                  // since when the file has been larger than needed

	overdrafts overdrafts
}

func (e *engine) capacity() int64 { return e.log.CapacityAt(e.log.Size()) }

func (e *engine) need() int64 { return e.ledger.live + e.ledger.reserve(0) }

// oldest is a record's position, or the end, before which nothing is live.
func (e *engine) oldest() ringlog.Pos {
	if p, anyLive := e.ledger.oldest(); anyLive {
		return max(p, e.log.Tail())
	}
	return e.log.End()
}

// headroom takes into account the reserve for a new record of the given size.
func (e *engine) headroom(size int64) int64 {
	return e.capacity() - int64(e.log.End()-e.oldest()) - e.ledger.reserve(size)
}

// grow adds one piece to the file, toward the given size.
func (e *engine) grow(to int64) (bool, error) {
	size := min(to, e.log.Size()+min(max(e.log.Size()/4, minPiece), maxPiece))
	if size-e.log.Size() < e.log.SlotSize() || e.clock().Sub(e.space.diskFull) < fullPause {
		return false, nil
	}
	err := e.log.Resize(size)
	if errors.Is(err, ringlog.ErrNoSpace) {
		if e.clock().Sub(e.space.diskFull) > time.Minute {
			e.logger.Warn("the log cannot grow: the file system is full", "size", e.log.Size())
		}
		e.space.diskFull = e.clock()
		return false, nil
	}
	return err == nil, err
}

func (e *engine) makeHeadroom(size int64) error {
	for lap := e.log.End(); e.headroom(size) < size; {
		if e.oldest() >= lap {
			return fmt.Errorf("no room for %d bytes after a whole lap: %w", size, ringlog.ErrFull)
		}
		if err := e.clean(cleanStep, math.MaxInt64); err != nil {
			return err
		}
	}
	return nil
}

// freeUp makes room to append a record. Releasing garbage is enough, unless the
// log was filled by a release that kept no reserve for notes. Such a log grows,
// since it could otherwise take no change again.
func (e *engine) freeUp(size int64) error {
	err := e.releaseNow(size)
	for grew := true; grew && err == nil && e.log.Free() < size; {
		grew, err = e.grow(min(e.ceiling(), e.log.Size()+size+e.log.SlotSize()))
	}
	return err
}

// maintain commits, then does work in proportion to what was written.
func (e *engine) maintain() (busy bool, err error) {
	if err := e.commit(); err != nil {
		return false, err
	}
	err = e.withIndex(func() error {
		if err := e.checkpointIfDue(); err != nil {
			return err
		}
		for _, step := range []func() (bool, error){e.growAhead, e.cleanAhead, e.shrink} {
			worked, err := step()
			if err != nil {
				return err
			}
			busy = busy || worked
		}
		return e.releaseIfWorthwhile()
	})
	e.space.written = 0
	e.measureIfDue()
	return busy, err
}

func (e *engine) growAhead() (bool, error) {
	size := e.log.Size()
	if e.space.growTo-size < e.log.SlotSize() && e.need() > e.capacity()*growAt/100 {
		e.space.growTo = min(e.cfg.MaxSize, size+min(size/2, maxGrowth))
	}
	return e.grow(max(e.space.growTo, e.cfg.Size))
}

// cleanAhead starts when seven eighths of the spare room are garbage, and goes
// fast enough to pass all live records before the last eighth is used. The
// later it starts, the more garbage each copy frees.
func (e *engine) cleanAhead() (bool, error) {
	spare := e.capacity() - e.need()
	if spare <= 0 || e.headroom(0) >= spare/8 {
		return false, nil
	}
	return true, e.clean(max(cleanStep, e.space.written*(1+8*e.ledger.live/spare)), spare/8+cleanStep)
}

// shrink moves the live records to the front of the file, and cuts off the rest.
func (e *engine) shrink() (bool, error) {
	slot, size := e.log.SlotSize(), e.log.Size()
	wanted := max(e.cfg.Size/slot, e.ledger.length(e.need()*100/shrinkTo)+1) * slot
	if e.backup.Load() != nil || wanted >= size || wanted > size/2 && wanted > e.cfg.Size {
		e.space.oversized = time.Time{}
		return false, nil
	}
	if e.space.oversized.IsZero() {
		e.space.oversized = e.clock()
	}
	if e.clock().Sub(e.space.oversized) < shrinkDelay {
		return false, nil
	}
	e.space.growTo = 0
	// Garbage can fill the slots that stay, and the reserve has to fit there too.
	if e.log.Extent() <= wanted && e.headroom(0) >= e.capacity()-e.log.CapacityAt(wanted) {
		return false, e.log.Resize(wanted)
	}
	end, segment := e.log.End(), e.log.SegmentSize()
	if used := int64(end) % segment; used > 0 && e.ledger.segmentOf(e.oldest()) == e.ledger.segmentOf(end) {
		// Only the segment being written is left, and it lies too far back.
		padding := make([]byte, max(1, segment-used-ringlog.Overhead))
		padding[0] = byte(filler)
		if err := e.append(padding); err != nil {
			return false, err
		}
	}
	if err := e.clean(max(4*cleanStep, 2*e.space.written), math.MaxInt64); err != nil {
		return false, err
	}
	return true, e.releaseNow(0)
}

// releaseIfWorthwhile frees garbage in large steps, since each costs two syncs.
// It keeps what the index has not seen, which a restart has to replay.
func (e *engine) releaseIfWorthwhile() error {
	to := e.releasable(e.oldest(), 0)
	if e.indexDir != nil {
		to = min(to, e.checkpoints.covered)
	}
	if int64(to-e.log.Tail()) < max(e.log.SegmentSize(), min(e.capacity()/8, e.log.Free()/2)) {
		return nil
	}
	return e.log.Release(to)
}

// releaseNow frees all garbage at the tail; during a backup, at least enough for
// a payload of the given size. If there is no room to bring the index that far,
// the next start rebuilds it; the log must turn regardless.
func (e *engine) releaseNow(size int64) error {
	if err := e.commit(); err != nil {
		return err
	}
	to := e.releasable(e.oldest(), size+2*e.log.SlotSize()+min(spillStep, e.capacity()/8))
	if to == e.log.Tail() {
		return nil
	}
	if e.checkpoints.covered < to {
		if err := e.checkpointNow(); err != nil {
			return err
		}
	}
	return e.log.Release(to)
}
