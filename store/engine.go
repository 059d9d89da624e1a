package store

import (
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
)

// A group is committed when it reaches either size, so that a flood of changes
// is acknowledged in steps and maintenance gets its turn.
const (
	groupUpdates = 2048
	groupBytes   = 8 << 20
)

// An engine is a Ring without its goroutine. Only its atomic fields and reads of
// the log may be used beside its methods.
//
// A change is planned, appended to the log and staged. commit then syncs the
// log, publishes what was staged, and answers; nothing leaves the engine in any
// other order. An error from a method is fatal, and nothing more is written.
type engine struct {
	env
	log   *ringlog.Log
	table atomic.Pointer[table]

	usage      atomic.Pointer[Usage]
	rebuilding atomic.Bool
	backup     atomic.Pointer[snapshot]

	// These cover staged changes too.
	ledger    *ledger
	lastOrder uint64
	last      ringlog.Record

	staged       []layered
	stagedIDs    map[uuid.UUID]int    // the newest place in staged
	stagedKeys   map[string]uuid.UUID // by listing key
	stagedCensus census
	event        Event
	answers      []answer
	committed    ringlog.Pos
	scratch      []byte
	time         time.Time // of the batch being applied

	checkpoints checkpoints
	space       space
}

func newEngine(log *ringlog.Log, v env) *engine {
	e := &engine{
		env: v, log: log, committed: log.End(), ledger: newLedger(log.SegmentSize()),
		stagedIDs: map[uuid.UUID]int{}, stagedKeys: map[string]uuid.UUID{}, stagedCensus: census{},
	}
	e.table.Store(newTable(index{}))
	return e
}

// An env is an engine's surroundings.
type env struct {
	cfg       Config
	logger    *slog.Logger
	indexDir  *disk.Dir // nil to keep all entries in memory
	indexMode boltMode
	clock     func() time.Time
	spawn     func(func()) // runs a checkpoint in the background
	report    func(Event)
}

// A batch is one call of Apply.
type batch struct {
	changes []Change
	done    func([]Result)
	// call is set instead of changes, for other work on the engine.
	call func(*engine) error
}

type answer struct {
	done    func([]Result)
	results []Result
}

func (b *batch) refuse(err error) {
	answer{b.done, make([]Result, len(b.changes))}.refuse(err)
}

func (a answer) refuse(err error) {
	for i := range a.results {
		a.results[i].Err = err
	}
	a.done(a.results)
}

// turn applies batches, answers them all, and does a share of maintenance. It
// reports whether more maintenance is waiting.
func (e *engine) turn(batches []batch) (busy bool, err error) {
	for len(batches) > 0 && err == nil {
		err = e.apply(&batches[0])
		batches = batches[1:]
		if err == nil && len(batches) > 0 && (len(e.staged) >= groupUpdates || e.log.End()-e.committed >= groupBytes) {
			_, err = e.maintain()
		}
	}
	if err == nil {
		busy, err = e.maintain()
	}
	if err != nil {
		for _, a := range e.answers {
			a.refuse(err)
		}
		for i := range batches {
			batches[i].refuse(err)
		}
		e.answers = nil
	}
	return busy, err
}

func (e *engine) apply(b *batch) (err error) {
	if b.call != nil {
		err = b.call(e)
	}
	e.time = stored(e.clock())
	results := make([]Result, len(b.changes))
	e.event.Jobs = slices.Grow(e.event.Jobs, len(b.changes))
	for i := 0; i < len(results) && err == nil; i++ {
		err = e.withIndex(func() (err error) {
			results[i], err = e.change(b.changes[i])
			return err
		})
	}
	e.answers = append(e.answers, answer{b.done, results})
	return err
}

// withIndex runs f, and again on a new index if it finds the old one damaged.
func (e *engine) withIndex(f func() error) error {
	err := f()
	if !errors.Is(err, errIndex) {
		return err
	}
	if err := e.rebuild(err); err != nil {
		return err
	}
	return f()
}

func (e *engine) change(c Change) (Result, error) {
	for {
		p, err := c.plan(e)
		switch {
		case err != nil:
			return refusal(err)
		case p.record.kind == unchanged:
			return Result{ID: p.record.ID}, nil
		case p.record.kind == unlogged:
			e.stage(&p.old, &p.record, ringlog.Span{})
		default:
			e.trimClosed(&p.record)
			e.scratch = p.record.appendTo(e.scratch[:0])
			size := int64(ringlog.Overhead + len(e.scratch))
			how, err := e.admit(size, &p)
			if err != nil {
				return refusal(err)
			}
			if e.headroom(size) < size {
				if err := e.makeHeadroom(size); err != nil {
					return Result{}, err
				}
				continue // the job's records may have moved
			}
			if err := e.write(&p.old, &p.record, e.scratch); err != nil {
				return Result{}, err
			}
			e.space.overdrafts.end(&p.old.Job)
			if how == overdrawn {
				e.space.overdrafts.add(&p.old.Job, size)
			}
		}
		if p.claim == newWork && p.record.State.visible() {
			e.event.Submitted = append(e.event.Submitted, e.stagedJob(&p.record))
		}
		if p.record.State == configured {
			e.event.Configured = append(e.event.Configured, p.record.Service)
		} else {
			e.event.Jobs = append(e.event.Jobs, e.stagedJob(&p.record))
		}
		return Result{ID: p.record.ID, Changed: true}, nil
	}
}

// stagedJob returns the job as the record that was just staged leaves it.
func (e *engine) stagedJob(r *record) *Job {
	if r.kind != forget {
		return &e.staged[len(e.staged)-1].Job
	}
	closed := r.Job
	return &closed
}

// refusal tells an error that fails one change from one that ends the engine.
func refusal(err error) (Result, error) {
	for _, mild := range []error{ErrUnknown, ErrConflict, ErrFull, ErrTooLarge} {
		if errors.Is(err, mild) {
			return Result{Err: err}, nil
		}
	}
	return Result{}, err
}

// write appends the encoded record r, and stages its effect on old.
func (e *engine) write(old *entry, r *record, payload []byte) error {
	if err := e.append(payload); err != nil {
		return err
	}
	e.stage(old, r, e.last.Span)
	return nil
}

func (e *engine) append(payload []byte) error {
	if size := int64(ringlog.Overhead + len(payload)); e.log.Free() < size {
		if err := e.freeUp(size); err != nil {
			return err
		}
	}
	appended, err := e.log.Append(payload)
	if err == nil {
		e.last = ringlog.Record{Span: appended.Span, Sum: appended.Sum}
	}
	return err
}

func (e *engine) stage(old *entry, r *record, at ringlog.Span) {
	next := old.after(r, at)
	e.ledger.replace(old, &next)
	e.stagedCensus.replace(old, &next)
	e.lastOrder = max(e.lastOrder, r.Order, r.Place)
	e.stagedIDs[r.ID] = len(e.staged)
	e.staged = append(e.staged, layered{&next, old.State != absent})
	if next.Key != "" {
		e.stagedKeys[servicePrefix(keyListing, next.Service)+next.Key] = next.ID
	}
}

func (e *engine) commit() error {
	if err := e.persist(); err != nil {
		return err
	}
	e.space.written += int64(e.log.End() - e.committed)
	e.committed = e.log.End()
	e.publish()
	if len(e.event.Jobs)+len(e.event.Configured) > 0 || e.event.Rebuilt {
		e.report(e.event)
		e.event = Event{}
	}
	for _, a := range e.answers {
		a.done(a.results)
	}
	clear(e.answers)
	e.answers = e.answers[:0]
	if cap(e.scratch) > groupBytes {
		e.scratch = nil
	}
	return nil
}

func (e *engine) persist() error {
	if e.cfg.SyncInterval > 0 {
		return e.log.Flush()
	}
	return e.sync()
}

func (e *engine) sync() error {
	if e.cfg.OnSync == nil || e.log.Synced() == e.log.End() {
		return e.log.Sync()
	}
	began := e.clock()
	err := e.log.Sync()
	e.cfg.OnSync(e.clock().Sub(began))
	return err
}

func (e *engine) publish() {
	if len(e.staged) == 0 {
		return
	}
	e.table.Load().publish(e.staged, e.stagedCensus)
	clear(e.stagedCensus)
	for i := range e.staged { // clearing a map costs its greatest size ever
		delete(e.stagedIDs, e.staged[i].ID)
	}
	clear(e.stagedKeys)
	clear(e.staged)
	e.staged = e.staged[:0]
}

// The engine is the view that changes see: the table, with what is staged.

func (e *engine) entry(id uuid.UUID) (entry, error) {
	if i, ok := e.stagedIDs[id]; ok {
		return *e.staged[i].entry, nil
	}
	return e.table.Load().getAsWriter(id)
}

func (e *engine) keyed(service, key string) (entry, error) {
	listed := servicePrefix(keyListing, service) + key
	id, ok := e.stagedKeys[listed]
	if !ok {
		found, err := e.table.Load().list(listed, listed, 1)
		if err != nil || len(found) == 0 {
			return entry{}, err
		}
		id = found[0].ID
	}
	holder, err := e.entry(id)
	if holder.Service != service || holder.Key != key {
		return entry{}, err
	}
	return holder, err
}

func (e *engine) now() time.Time           { return e.time }
func (e *engine) keyWindow() time.Duration { return e.cfg.KeyWindow }
func (e *engine) nextOrder() uint64        { return e.lastOrder + 1 }
