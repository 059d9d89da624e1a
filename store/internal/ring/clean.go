package ring

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/record"
)

// cleanStep is the least that the cleaner reads at a time.
const cleanStep = 256 << 10

// A cleaner copies the oldest live records to the end of the log, so that an old job
// cannot keep the ring from turning. Its invariants:
//
//   - A copy has the job's present state, so it changes nothing that a client sees.
//     The exception is a job whose body is damaged, which is failed.
//   - It commits before and after it copies. So the records that it reads are in the
//     file, and the copies are before the originals can be released.
type cleaner struct {
	env      *Env
	log      *ringlog.Log
	jobs     *jobTable
	space    *space
	pipeline *pipeline
}

// cleanAhead makes headroom before a change has to wait for it, and reports whether it did
// anything. It starts when seven eighths of the spare room are garbage, and goes fast
// enough to pass all live records before the last eighth is used. The later it starts, the
// more garbage each copy frees.
func (c *cleaner) cleanAhead() (bool, error) {
	spare := c.space.capacity() - c.space.need()
	if spare <= 0 || c.space.headroom(0) >= spare/8 {
		return false, nil
	}
	return true, c.clean(max(cleanStep, c.space.written*(1+8*c.jobs.live.total/spare)), spare/8+cleanStep)
}

// makeHeadroom cleans until a record of the given size fits the headroom.
func (c *cleaner) makeHeadroom(size int64) error {
	for lap := c.log.End(); c.space.headroom(size) < size; {
		if c.space.oldest() >= lap {
			return fmt.Errorf("no room for %d bytes after a whole lap: %w", size, ringlog.ErrFull)
		}
		if err := c.clean(cleanStep, math.MaxInt64); err != nil {
			return err
		}
	}
	return nil
}

// clean copies live records until it has read about budget bytes, or the headroom is
// enough.
func (c *cleaner) clean(budget, enough int64) error {
	if err := c.pipeline.commit(); err != nil {
		return err
	}
	for end := c.log.End(); budget > 0 && c.space.oldest() < end && c.space.headroom(0) < enough; {
		read, err := c.cleanSegment(budget, end)
		if err != nil {
			return err
		}
		budget -= read
	}
	return c.pipeline.commit()
}

// cleanSegment copies the live records that start in the oldest segment that has any.
func (c *cleaner) cleanSegment(budget int64, end ringlog.Pos) (read int64, err error) {
	from := c.space.oldest()
	segment, scanner := c.jobs.live.lowest, c.log.Scan(from)
	for live := true; live && read < budget && scanner.Pos() < end; {
		stored, err := scanner.Next()
		if damage, ok := errors.AsType[*ringlog.DamageError](err); ok {
			err = c.skipDamage(damage)
		} else if err == nil {
			err = c.moveIfLive(stored)
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		read = int64(scanner.Pos() - from)
		live = c.jobs.live.advance(segment, scanner.Pos())
		if live && (c.jobs.live.segmentOf(scanner.Pos()) > segment || scanner.Pos() == c.log.End()) {
			return 0, fmt.Errorf("%w: it misses live records in segment %d", index.ErrDamaged, segment)
		}
	}
	return read, nil
}

func (c *cleaner) moveIfLive(stored ringlog.Record) error {
	r, err := record.Decode(stored.Payload)
	if err != nil || r.Kind == record.Forget || r.Kind == record.Filler {
		return err // a Forget is never live, as the records that it overrides are released before it
	}
	old, err := c.jobs.entry(r.ID)
	if err != nil {
		return err
	}
	switch stored.Span {
	case old.Body:
		r.Item = old.Item
	case old.Note:
		r = old.Restated()
	default:
		return nil
	}
	return c.pipeline.write(old, &r)
}

// skipDamage fails the jobs whose bodies lie in a damaged stretch, and writes again the
// notes that lie in it. The ring can then turn past it, and the clients of those jobs
// learn what happened.
func (c *cleaner) skipDamage(damage *ringlog.DamageError) error {
	if err := c.pipeline.commit(); err != nil {
		return err
	}
	var affected []index.Entry
	err := c.jobs.table.Load().Each(func(candidate *index.Entry) {
		if StartsIn(candidate.Body, damage) || StartsIn(candidate.Note, damage) {
			affected = append(affected, *candidate)
		}
	})
	if err != nil {
		return err
	}
	c.env.Logger.Error("the log is damaged; check the disk", "damage", damage.Error(), "jobs", len(affected))
	for i := range affected {
		old := &affected[i]
		r := old.Restated()
		if StartsIn(old.Body, damage) {
			r = old.Lost(c.env.Clock())
			c.env.Logger.Error("a job was lost to damage", "job", hex.EncodeToString(old.ID[:]), "service", old.Service)
			c.pipeline.event.Add(&old.Item, &r.Item)
		}
		if err := c.pipeline.write(old, &r); err != nil {
			return err
		}
	}
	return nil
}

// StartsIn reports whether a record starts in a damaged stretch.
func StartsIn(s ringlog.Span, in *ringlog.DamageError) bool {
	return s.Size > 0 && in.From <= s.Pos && s.Pos < in.To
}
