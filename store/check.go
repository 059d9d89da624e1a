package store

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"
	"sort"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/record"
	"github.com/titanicmq/titanic/store/internal/ring"
)

// A Report is what Check or Repair found.
type Report struct {
	// Records counts the intact records of the log.
	Records int
	// Damage describes each fault. The store is sound if there is none.
	Damage []string
	// Lost lists the jobs that the damage is known, or seems, to have hit.
	Lost []Loss
	// Unidentified counts damaged stretches that may have held jobs not in Lost.
	Unidentified int
	// Copy is where Repair left the damaged log.
	Copy string
}

// A Loss is a job whose request or reply is unreadable.
type Loss struct {
	ID      uuid.UUID
	Service string
	// Certain is false if the job's name was read from the damaged bytes.
	Certain bool
}

// Check verifies every record of a stopped store's log and every item of its
// index. It changes nothing.
func Check(dir string) (Report, error) {
	return inspectFolder(dir, func(*disk.Dir, *inspection) error { return nil })
}

// An inspection is the result of reading a whole store. A gap is a damaged stretch of its
// log.
type inspection struct {
	Report
	log      *ringlog.Log
	logSound bool
	gaps     []*ringlog.DamageError

	// Only the index can tell what the gaps held. It is left empty unless it is sound and was
	// made from this log.
	index    index.File
	covered  ringlog.Pos
	affected map[uuid.UUID]*affectedJob
}

// An affectedJob is a job that has a live record in a gap.
type affectedJob struct {
	index.Entry
	hasCopy bool // an intact record elsewhere has the same body
}

// inspectFolder locks and reads a stopped store, and calls then before it unlocks it.
func inspectFolder(dir string, then func(*disk.Dir, *inspection) error) (report Report, err error) {
	folder, err := disk.Lock(dir)
	if err != nil {
		return Report{}, inFolder(dir, err)
	}
	defer func() { err = inFolder(dir, errors.Join(err, folder.Close())) }()
	file, err := ring.OpenLog(folder, folder.OpenToRead)
	if err != nil {
		return Report{}, err
	}
	x := &inspection{affected: map[uuid.UUID]*affectedJob{}}
	defer func() { err = errors.Join(err, x.index.Close(), file.Close()) }()
	if err := x.readLog(file); err != nil {
		return Report{}, err
	}
	if err := x.readIndex(folder); err != nil {
		return Report{}, err
	}
	if err := x.findLosses(); err != nil {
		return Report{}, err
	}
	err = then(folder, x)
	return x.Report, err
}

func (x *inspection) readLog(file ringlog.File) error {
	log, damage, err := ringlog.Inspect(file)
	if err != nil {
		return err
	}
	x.log = log
	err = record.Scan(log, log.Tail(), func(ringlog.Record, *record.Record) error {
		x.Records++
		return nil
	}, func(gap *ringlog.DamageError) { x.gaps = append(x.gaps, gap) })
	for _, d := range append(damage, x.gaps...) {
		x.Damage = append(x.Damage, ring.LogName+": "+d.Error())
	}
	x.logSound = len(x.Damage) == 0
	return err
}

func (x *inspection) readIndex(folder *disk.Dir) error {
	found, m, err := ring.OpenIndex(folder, index.Mode{ReadOnly: true})
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, index.ErrLayout) {
		return nil // the next start builds one
	}
	if err == nil {
		if err = m.Matches(x.log); m.Log == x.log.ID() && x.inGap(m.Last.Span) {
			err = nil // the index does not match only because the log is damaged
		}
	}
	if err == nil {
		err = found.Verify(m.LiveBytes())
	}
	if err == nil {
		x.index, x.covered = found, m.Covered
		return nil
	}
	if errors.Is(err, index.ErrDamaged) {
		x.Damage, err = append(x.Damage, index.FileName+": "+err.Error()), nil
	}
	return errors.Join(err, found.Close())
}

func (x *inspection) inGap(s ringlog.Span) bool {
	i := sort.Search(len(x.gaps), func(i int) bool { return x.gaps[i].To > s.Pos })
	return i < len(x.gaps) && ring.StartsIn(s, x.gaps[i])
}

// findLosses works out which jobs have lost their bodies in the gaps.
func (x *inspection) findLosses() error {
	if len(x.gaps) == 0 {
		return nil
	}
	err := x.index.Each(func(e *index.Entry) {
		if x.inGap(e.Body) || x.inGap(e.Note) {
			x.affected[e.ID] = &affectedJob{Entry: *e}
		}
	})
	if err != nil {
		return err
	}
	err = record.Scan(x.log, x.log.Tail(), func(stored ringlog.Record, r *record.Record) error {
		switch a := x.affected[r.ID]; {
		case a == nil:
		case stored.Pos >= x.covered:
			a.Entry = *a.After(r, stored.Span)
		case r.Kind == record.WithBody && r.Ref == a.Ref && r.HasSameBody(&a.Job):
			a.hasCopy = true
		}
		return nil
	}, func(*ringlog.DamageError) {})
	for _, a := range x.affected {
		if x.inGap(a.Body) && !a.hasCopy {
			x.Lost = append(x.Lost, Loss{a.ID, a.Service, true})
		}
	}
	for _, gap := range x.gaps {
		if gap.To <= x.covered {
			continue
		}
		if r, err := record.Decode(gap.Remains); err == nil && r.Kind != record.Filler {
			x.Lost = append(x.Lost, Loss{ID: r.ID, Service: r.Service})
		} else {
			x.Unidentified++
		}
	}
	slices.SortFunc(x.Lost, func(a, b Loss) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	return err
}
