package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sort"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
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
	return examineFolder(dir, func(*disk.Dir, *examination) error { return nil })
}

// An examination is one reading of a whole store.
type examination struct {
	Report
	log      *ringlog.Log
	logSound bool
	gaps     []*ringlog.DamageError

	// The index is the only other witness of what the gaps held. It is left
	// empty unless it is sound and was made from this log.
	index   index
	covered ringlog.Pos
	victims map[uuid.UUID]*victim
}

// A victim is a job with a live record in a gap.
type victim struct {
	entry
	spare bool // an intact record elsewhere has the same body
}

func examineFolder(dir string, then func(*disk.Dir, *examination) error) (report Report, err error) {
	folder, err := disk.Lock(dir)
	if err != nil {
		return Report{}, inFolder(dir, err)
	}
	defer func() { err = inFolder(dir, errors.Join(err, folder.Close())) }()
	file, err := openLog(folder, folder.OpenToRead)
	if err != nil {
		return Report{}, err
	}
	x := &examination{victims: map[uuid.UUID]*victim{}}
	defer func() { err = errors.Join(err, x.index.close(), file.Close()) }()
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

func (x *examination) readLog(file ringlog.File) error {
	log, damage, err := ringlog.Inspect(file)
	if err != nil {
		return err
	}
	x.log = log
	err = salvage(log, func(ringlog.Record, *record) error {
		x.Records++
		return nil
	}, func(gap *ringlog.DamageError) { x.gaps = append(x.gaps, gap) })
	for _, d := range append(damage, x.gaps...) {
		x.Damage = append(x.Damage, logName+": "+d.Error())
	}
	x.logSound = len(x.Damage) == 0
	return err
}

// salvage visits every intact record, and reports the gaps between them.
func salvage(log *ringlog.Log, visit func(ringlog.Record, *record) error, gap func(*ringlog.DamageError)) error {
	for scanner := log.Scan(log.Tail()); ; {
		stored, err := scanner.Next()
		if damage, ok := errors.AsType[*ringlog.DamageError](err); ok {
			gap(damage)
			continue
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if r, err := decodeRecord(stored.Payload); err != nil {
			gap(&ringlog.DamageError{What: err.Error(), From: stored.Pos, To: stored.End()})
		} else if err := visit(stored, &r); err != nil {
			return err
		}
	}
}

func (x *examination) readIndex(folder *disk.Dir) error {
	found, m, err := openIndex(folder, boltMode{readOnly: true})
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, errLayout) {
		return nil // the next start builds one
	}
	if err == nil {
		if err = matches(x.log, &m); m.log == x.log.ID() && x.inGap(m.last.Span) {
			err = nil // the fault is the log's
		}
	}
	if err == nil {
		err = verifyIndex(found, &m)
	}
	if err == nil {
		x.index, x.covered = found, m.covered
		return nil
	}
	if errors.Is(err, errIndex) {
		x.Damage, err = append(x.Damage, indexName+": "+err.Error()), nil
	}
	return errors.Join(err, found.close())
}

// verifyIndex reads every item, and compares the totals with the checkpoint's.
func verifyIndex(x index, m *meta) error {
	var live, listings int64
	counts, err := x.census()
	if err != nil {
		return err
	}
	err = x.each(func(e *entry) {
		counts.count(&e.Job, -1)
		live += int64(e.body.Size + e.note.Size)
		for _, key := range e.listings() {
			if key != "" {
				listings++
			}
		}
	})
	if err != nil {
		return err
	}
	err = x.list("", "", func(listing) bool {
		listings--
		return true
	})
	if err == nil && (live != m.ledger.live || listings != 0 || len(counts) > 0) {
		return fmt.Errorf("%w: items are missing", errIndex)
	}
	return err
}

func (x *examination) inGap(s ringlog.Span) bool {
	i := sort.Search(len(x.gaps), func(i int) bool { return x.gaps[i].To > s.Pos })
	return i < len(x.gaps) && starts(s, x.gaps[i])
}

func (x *examination) findLosses() error {
	if len(x.gaps) == 0 {
		return nil
	}
	err := x.index.each(func(e *entry) {
		if x.inGap(e.body) || x.inGap(e.note) {
			x.victims[e.ID] = &victim{entry: *e}
		}
	})
	if err != nil {
		return err
	}
	err = salvage(x.log, func(stored ringlog.Record, r *record) error {
		switch v := x.victims[r.ID]; {
		case v == nil:
		case stored.Pos >= x.covered:
			v.entry = v.after(r, stored.Span)
		case r.kind == withBody && r.Ref == v.Ref && (r.State == Done) == (v.State == Done):
			v.spare = true
		}
		return nil
	}, func(*ringlog.DamageError) {})
	for _, v := range x.victims {
		if x.inGap(v.body) && !v.spare {
			x.Lost = append(x.Lost, Loss{v.ID, v.Service, true})
		}
	}
	for _, gap := range x.gaps {
		if gap.To <= x.covered {
			continue
		}
		if r, err := decodeRecord(gap.Remains); err == nil && r.kind != filler {
			x.Lost = append(x.Lost, Loss{ID: r.ID, Service: r.Service})
		} else {
			x.Unidentified++
		}
	}
	slices.SortFunc(x.Lost, func(a, b Loss) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	return err
}
