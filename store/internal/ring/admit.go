package ring

import (
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/job"
)

// A change is admitted if, with its record, need (see space.go) stays within a share of
// the capacity at MaxSize. The share depends on the change:
//
//	0                                  52        60  61  62    64
//	|-- submits -----------------------|
//	|-- replies and other progress --------------|
//	|-- small submits -------------------------------|
//	|-- small progress ----------------------------------|
//	|-- closes, which are never refused -----------------------|
//
// Submits stop first, to leave room for the replies of the jobs that are there. Nothing
// but closes goes past 62, since the cleaner needs some garbage to gain any headroom.
//
// A change is small if its service could make one of that size for each of its jobs
// and still take little room. So a service that fills the log does not stop the small
// jobs of another. Beyond all this, a job.Overdraw may grow the file past MaxSize.
const (
	newWorkShare       share = 52
	progressShare      share = 60
	smallWorkShare     share = 61
	smallProgressShare share = 62
)

// smallDivisor limits one service's small changes, which may add up to the capacity divided by it.
const smallDivisor = 128

// shareOf returns the share for new work or progress that is not small.
func shareOf(d job.Demand) share {
	if d == job.NewWork {
		return newWorkShare
	}
	return progressShare
}

// A grant is the rule under which a record was admitted.
type grant uint8

const (
	refused grant = iota
	ordinary
	small
	overdrawn
)

// An admission decides which changes a log that is filling up still takes. It keeps
// the first invariant of space.go, and never refuses a change that is job.Relief.
type admission struct {
	env         *Env
	log         *ringlog.Log
	jobs        *jobTable
	space       *space
	checkpoints *checkpointer

	overdrafts overdrafts
	// inheritedSize stands in for the records that went over the limit before the last
	// restart. It begins as the size of the file, and falls as the log drains.
	inheritedSize int64
	// lastRefusal has the file's size and the live bytes from when a submit was last
	// refused. The size is zero once an ordinary submit has been admitted again.
	lastRefusal struct{ size, live int64 }
}

// admit decides whether a record of the given size may replace old, and grows the file
// if it has to. A refusal is job.ErrFull or job.ErrTooLarge.
func (a *admission) admit(size int64, old *index.Entry, p *job.Plan) (grant, error) {
	granted, err := a.findRoom(size, old, p)
	if granted == refused && err == nil {
		err = job.ErrFull
	}
	if p.Demand == job.NewWork && granted == ordinary {
		a.lastRefusal.size = 0
	} else if p.Demand == job.NewWork && errors.Is(err, job.ErrFull) {
		a.lastRefusal.size, a.lastRefusal.live = min(a.log.Size(), a.env.MaxSize), a.jobs.live.total
	}
	return granted, err
}

// findRoom tries each rule in turn, from the strictest.
func (a *admission) findRoom(size int64, old *index.Entry, p *job.Plan) (grant, error) {
	if p.Demand == job.Relief {
		return ordinary, nil
	}
	if p.Demand == job.NewWork && a.checkpoints.stalled() {
		return refused, nil
	}
	need := a.space.needWith(size)
	if ok, err := a.space.growFor(need, shareOf(p.Demand), a.env.MaxSize); ok || err != nil {
		return ordinary, err
	}
	if a.neverFits(size, old, p) {
		return refused, fmt.Errorf("%w: %d bytes would not fit even if it were empty", job.ErrTooLarge, size)
	}
	if part, limit := a.smallRoom(size, old, p); part != 0 {
		if ok, err := a.space.growFor(need, part, limit); ok || err != nil {
			return small, err
		}
	}
	if a.overdrafts.allows(&old.Job, p) {
		if ok, err := a.growPastLimit(need, p.Oldest); ok || err != nil {
			return overdrawn, err
		}
	}
	return refused, nil
}

// growPastLimit makes room for a job.Overdraw, and leaves small changes their shares
// of the larger file. Younger jobs stop a whole MaxSize below the ceiling. That is room
// for the largest reply, with its reserve, so they cannot shut out an oldest job.
func (a *admission) growPastLimit(need int64, oldest bool) (bool, error) {
	limit := a.space.ceiling()
	if !oldest {
		limit -= a.env.MaxSize
	}
	ok, err := a.space.growFor(need, progressShare, min(limit, a.space.sizeFor(need, progressShare)))
	// If the file cannot grow, a way forward matters more than the small changes do.
	return ok || oldest && a.space.fits(need, smallProgressShare, a.log.Size()), err
}

// neverFits reports whether a body would be refused even if its job were alone in the log.
func (a *admission) neverFits(size int64, old *index.Entry, p *job.Plan) bool {
	own, limit := int64(old.Body.Size), a.env.MaxSize
	if p.Demand == job.Progress { // the limit may have been lowered since the job was admitted
		limit = max(limit, a.log.Size())
	}
	alone := own + size + newLiveBytes(a.log.SegmentSize()).reserve(max(own, size))
	return p.Effect == job.WithBody && !a.space.fits(alone, shareOf(p.Demand), limit)
}

// smallRoom returns the share that a small change may fill, and the size of file that it
// is a share of. For any other change the share is zero.
func (a *admission) smallRoom(size int64, old *index.Entry, p *job.Plan) (part share, limit int64) {
	// Records over the limit take no room from others. Each needs its size twice, because
	// of the reserve.
	a.inheritedSize = min(a.inheritedSize, a.space.sizeFor(a.space.need(), progressShare))
	limit = max(a.env.MaxSize, a.inheritedSize) + a.overdrafts.bytes*17/8
	replaced := int64(old.Note.Size)
	if p.Effect == job.WithBody {
		replaced += int64(old.Body.Size)
	}
	jobs := a.jobs.tally(p.Item.Service).JobsAndKeys()
	isSmall := size <= a.log.CapacityAt(a.env.MaxSize)/smallDivisor/(jobs+1)
	switch {
	case p.Demand == job.NewWork && isSmall:
		return smallWorkShare, limit
	case p.Demand == job.NewWork:
		return 0, 0
	case size <= replaced: // it adds nothing, so a file over a lowered limit can drain
		return smallProgressShare, max(limit, a.log.Size())
	case isSmall || p.Effect != job.WithBody:
		return smallProgressShare, limit
	}
	return 0, 0
}

// written notes that an admitted record has replaced the state of a job.
func (a *admission) written(j *job.Job, size int64, granted grant) {
	a.overdrafts.remove(j)
	if granted == overdrawn {
		a.overdrafts.add(j, size)
	}
}

// trim leaves out of a record what it can do without, if the log is short of room. A close then
// adds no live bytes, since it loses the key window. And a reply that is no larger than its request
// adds none either, since it loses the job's history.
func (a *admission) trim(p *job.Plan) {
	const mostAdded = ringlog.Overhead // far more than the key window takes
	switch {
	case p.Item.State == job.Closed && p.Effect == job.WithoutBody && !a.space.fits(a.space.need()+mostAdded, smallProgressShare, a.log.Size()):
		p.Item.Retain = 0
	case p.Demand == job.Progress && !a.space.fits(a.space.need(), progressShare-1, max(a.env.MaxSize, a.log.Size())):
		p.Item.DropHistory()
	}
}

// full reports whether a submit was refused and no room has been made since, or whether
// submits are refused because the index cannot be written.
func (a *admission) full() bool {
	return a.checkpoints.stalled() ||
		a.lastRefusal.size == min(a.log.Size(), a.env.MaxSize) && a.lastRefusal.live <= a.jobs.live.total
}
