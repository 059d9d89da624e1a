package store

import (
	"errors"
	"fmt"
	"math"

	"github.com/titanicmq/titanic/ringlog"
)

// Which changes a log that is filling up still takes. A change is admitted if
// need (see space.go) stays within its claim on the capacity at MaxSize:
//
//	0                            52         60  61  62      64
//	|------- any change ---------|- replies -|---|---|-------|
//	                             |-- modest submits -|       closes are never refused
//	                             |-- modest progress ----|
//
// A change is modest if its service could make it for each of its jobs and take
// little room. So one service that fills the log does not stop the small jobs of
// another. Past all of this there are overdrafts; see Overdraw.

// A claim is the share of capacity, in sixty-fourths, that a change may fill.
type claim int64

const (
	newWork        claim = 52 // submits stop first, leaving room for replies
	progress       claim = 60
	modestWork     claim = 61
	modestProgress claim = 62 // the rest is what the cleaner needs to gain anything
	relief         claim = 64 // adds nothing live, and is never refused
)

// modestShare is the part of capacity that one service's modest changes may add up to.
const modestShare = 128

// An admission is how a record got its room.
type admission uint8

const (
	refused admission = iota
	ordinary
	modest
	overdrawn
)

// admit decides whether a record may be written, and grows the file if it must.
// If the record is refused there is an error.
func (e *engine) admit(size int64, p *plan) (admission, error) {
	how, err := e.findRoom(size, p)
	if how == refused && err == nil {
		err = ErrFull
	}
	if p.claim == newWork && how == ordinary {
		e.space.refused.size = 0
	} else if p.claim == newWork && errors.Is(err, ErrFull) {
		e.space.refused.size, e.space.refused.live = min(e.log.Size(), e.cfg.MaxSize), e.ledger.live
	}
	return how, err
}

func (e *engine) findRoom(size int64, p *plan) (admission, error) {
	if p.claim == relief {
		return ordinary, nil
	}
	if p.claim == newWork && e.indexStalled() {
		return refused, nil
	}
	need := e.needWith(size)
	if ok, err := e.growFor(need, p.claim, e.cfg.MaxSize); ok || err != nil {
		return ordinary, err
	}
	if e.neverFits(size, p) {
		return refused, fmt.Errorf("%w: %d bytes would not fit even if it were empty", ErrTooLarge, size)
	}
	if share, limit := e.modestRoom(size, p); share != 0 {
		if ok, err := e.growFor(need, share, limit); ok || err != nil {
			return modest, err
		}
	}
	if e.space.overdrafts.allow(p) {
		if ok, err := e.growFor(need, modestProgress, e.sizeFor(need, modestProgress)); ok || err != nil {
			return overdrawn, err
		}
	}
	return refused, nil
}

// needWith is what need would be with one more record of the given size.
func (e *engine) needWith(size int64) int64 { return e.ledger.live + size + e.ledger.reserve(size) }

func (e *engine) fits(need int64, share claim, fileSize int64) bool {
	return need <= e.log.CapacityAt(fileSize)/int64(relief)*int64(share)
}

// growFor reports whether need fits a share of the file, after growing that to at most a limit.
func (e *engine) growFor(need int64, share claim, limit int64) (bool, error) {
	if !e.fits(need, share, limit) {
		return false, nil
	}
	for !e.fits(need, share, e.log.Size()) {
		if grew, err := e.grow(min(limit, e.ceiling())); !grew {
			return false, err
		}
	}
	return true, nil
}

// ceiling is the size past which not even overdrafts grow the file.
func (e *engine) ceiling() int64 { return 2 * min(e.cfg.MaxSize, math.MaxInt64/2) }

// sizeFor returns the least size of the file at which need fits a share.
func (e *engine) sizeFor(need int64, share claim) int64 {
	capacity := (need/int64(share) + 1) * int64(relief)
	return (e.ledger.length(capacity) + 1) * e.log.SlotSize()
}

// neverFits reports whether a body would be refused even if its job were alone in the log.
func (e *engine) neverFits(size int64, p *plan) bool {
	own, limit := int64(p.old.body.Size), e.cfg.MaxSize
	if p.claim == progress { // the job was taken under a limit that may have been lowered since
		limit = max(limit, e.log.Size())
	}
	alone := own + size + newLedger(e.log.SegmentSize()).reserve(max(own, size))
	return p.record.kind == withBody && !e.fits(alone, p.claim, limit)
}

// modestRoom returns the claim of a modest change, and the size of file that it
// refers to. For any other change the claim is zero.
func (e *engine) modestRoom(size int64, p *plan) (share claim, limit int64) {
	// An overdraft takes no room from others. It needs its size twice, because of the reserve.
	limit = e.cfg.MaxSize + e.space.overdrafts.bytes*17/8
	replaced := int64(p.old.note.Size)
	if p.record.kind == withBody {
		replaced += int64(p.old.body.Size)
	}
	jobs := e.table.Load().census[p.record.Service].plus(e.stagedCensus[p.record.Service]).items()
	isSmall := size <= e.log.CapacityAt(e.cfg.MaxSize)/modestShare/(jobs+1)
	switch {
	case p.claim == newWork && isSmall:
		return modestWork, limit
	case p.claim == newWork:
		return 0, 0
	case size <= replaced: // it adds nothing, so a file over a lowered limit can drain
		return modestProgress, max(limit, e.log.Size())
	case isSmall || p.record.kind != withBody:
		return modestProgress, limit
	}
	return 0, 0
}

// trimClosed keeps the promise that a close adds nothing live, where there is no
// room to break it. The job's key window is left out of its record, and so unknown.
func (e *engine) trimClosed(r *record) {
	const mostAdded = ringlog.Overhead // far more than the field takes
	if r.State == Closed && r.kind == noBody && !e.fits(e.need()+mostAdded, modestProgress, e.log.Size()) {
		r.Retain = 0
	}
}
