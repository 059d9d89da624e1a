package store

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"github.com/titanicmq/titanic/ringlog"
)

// clean copies the oldest live records to the end of the log, so that an old
// job cannot pin the ring. It stops after reading about budget bytes, or once
// there is enough headroom.
func (e *engine) clean(budget, enough int64) error {
	if err := e.commit(); err != nil {
		return err
	}
	for end := e.log.End(); budget > 0 && e.oldest() < end && e.headroom(0) < enough; {
		read, err := e.cleanSegment(budget, end)
		if err != nil {
			return err
		}
		budget -= read
	}
	return e.commit()
}

func (e *engine) cleanSegment(budget int64, end ringlog.Pos) (read int64, err error) {
	from := e.oldest()
	segment, scanner := e.ledger.lowest, e.log.Scan(from)
	for live := true; live && read < budget && scanner.Pos() < end; {
		stored, err := scanner.Next()
		if damage, ok := errors.AsType[*ringlog.DamageError](err); ok {
			err = e.passDamage(damage)
		} else if err == nil {
			err = e.moveIfLive(stored)
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		read = int64(scanner.Pos() - from)
		live = e.ledger.pass(segment, scanner.Pos())
		if live && (e.ledger.segmentOf(scanner.Pos()) > segment || scanner.Pos() == e.log.End()) {
			return 0, fmt.Errorf("%w: it misses live records in segment %d", errIndex, segment)
		}
	}
	return read, nil
}

func (e *engine) moveIfLive(stored ringlog.Record) error {
	r, err := decodeRecord(stored.Payload)
	if err != nil || r.kind == forget || r.kind == filler {
		return err // all that a forget overrides is older, and goes before it
	}
	old, err := e.entry(r.ID)
	if err != nil {
		return err
	}
	switch stored.Span {
	case old.body:
		r.Job = old.Job
	case old.note:
		r = old.restated()
	default:
		return nil
	}
	return e.rewrite(&old, &r)
}

func (e *engine) rewrite(old *entry, r *record) error {
	e.scratch = r.appendTo(e.scratch[:0])
	return e.write(old, r, e.scratch)
}

// passDamage fails the jobs whose bodies lie in a damaged stretch, so that the
// ring can turn and their clients still learn what happened.
func (e *engine) passDamage(damage *ringlog.DamageError) error {
	if err := e.commit(); err != nil {
		return err
	}
	var victims []entry
	err := e.table.Load().each(func(candidate *entry) {
		if starts(candidate.body, damage) || starts(candidate.note, damage) {
			victims = append(victims, *candidate)
		}
	})
	if err != nil {
		return err
	}
	e.logger.Error("the log is damaged; check the disk", "damage", damage.Error(), "jobs", len(victims))
	for i := range victims {
		old := &victims[i]
		r := old.restated()
		if starts(old.body, damage) {
			r = old.lost(e.clock())
			e.logger.Error("a job was lost to damage", "job", hex.EncodeToString(old.ID[:]), "service", old.Service)
			e.event.Jobs = append(e.event.Jobs, &r.Job)
		}
		if err := e.rewrite(old, &r); err != nil {
			return err
		}
	}
	return nil
}

func starts(s ringlog.Span, in *ringlog.DamageError) bool {
	return s.Size > 0 && in.From <= s.Pos && s.Pos < in.To
}
