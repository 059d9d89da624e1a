package ring

import (
	"errors"
	"slices"
	"time"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/record"
	"github.com/titanicmq/titanic/store/job"
)

// A group is committed once it has this many changes or bytes. So a flood of changes
// is acknowledged in steps, and maintenance runs in between.
const (
	groupChanges = 2048
	groupBytes   = 8 << 20
)

// A Batch is one call of Apply, or a Task. Done is called exactly once.
type Batch struct {
	Changes []job.Change
	Task    Task // set instead of Changes
	Done    func([]job.Result)
}

// Refuse answers every change of the Batch with an error.
func (b *Batch) Refuse(err error) {
	answer{b.Done, make([]job.Result, len(b.Changes))}.refuse(err)
}

// An answer is the results of a Batch, which are held back until its group is committed.
type answer struct {
	done    func([]job.Result)
	results []job.Result
}

func (a answer) refuse(err error) {
	for i := range a.results {
		a.results[i].Err = err
	}
	a.done(a.results)
}

// A pipeline takes changes from their arrival to their answer. It commits them in
// groups, so that one sync serves all that were waiting.
//
//	for each change  1. plan     the rules of package job say what it does
//	                 2. admit    it is refused if the log is too full for it
//	                 3. append   its record is added to the log's buffer
//	                 4. stage    later changes see it, but readers do not
//	for each group   5. sync     the log is written and synced
//	                 6. publish  readers see the changes
//	                 7. report   watchers are told of them
//	                 8. answer   each Batch gets its results
//
// Its invariants:
//
//   - Steps 6 to 8 follow step 5, so nobody learns of a change that a power cut could
//     undo. With a SyncInterval, step 5 only writes, and that holds only for a crash
//     of the process.
//   - Every record is appended here, the cleaner's too, and its change is staged at
//     once. So replaying the log gives the same jobTable.
//   - The records from committed on are those whose changes are staged. So commit may
//     be called between any two changes, which the hooks do.
//   - Every Batch is answered once, in order. After a fatal error nothing more is
//     written, and every Batch that has no answer yet gets that error.
type pipeline struct {
	env       *Env
	log       *ringlog.Log
	jobs      *jobTable
	space     *space
	admission *admission
	hooks     hooks

	// The group that is being gathered.
	committed ringlog.Pos // where its records begin
	event     job.Event
	answers   []answer

	// These are reused, so that a change allocates neither.
	situation job.Situation
	payload   []byte
}

// hooks are what a pipeline needs from the rest of the Engine. An error from one is
// fatal, unless withIndex can deal with it.
type hooks struct {
	makeHeadroom func(size int64) error // copies live records forward until a record has headroom
	freeUp       func(size int64) error // releases garbage until the log can take a record
	rebuild      func(cause error) error
	maintain     func() (busy bool, err error)
	runTask      func(Task) error
	report       func(job.Event)
}

// run applies and answers the batches. It reports whether more maintenance is waiting.
func (p *pipeline) run(batches []Batch) (busy bool, err error) {
	for {
		batches, err = p.gather(batches)
		if err == nil {
			err = p.commit()
		}
		if err == nil {
			busy, err = p.hooks.maintain()
		}
		if err != nil {
			p.refuseAll(batches, err)
			return false, err
		}
		if len(batches) == 0 {
			return busy, nil
		}
	}
}

// gather applies batches until the group is full, and returns those that are left.
func (p *pipeline) gather(batches []Batch) (rest []Batch, err error) {
	for i := range batches {
		err := p.applyBatch(&batches[i])
		if err != nil || len(p.jobs.staged) >= groupChanges || p.log.End()-p.committed >= groupBytes {
			return batches[i+1:], err
		}
	}
	return nil, nil
}

func (p *pipeline) applyBatch(b *Batch) (err error) {
	if b.Task != nil {
		err = p.hooks.runTask(b.Task)
	}
	now := job.StoredTime(p.env.Clock())
	results := make([]job.Result, len(b.Changes))
	p.event.Jobs = slices.Grow(p.event.Jobs, len(b.Changes))
	for i := 0; i < len(results) && err == nil; i++ {
		err = p.withIndex(func() (err error) {
			results[i], err = p.applyChange(b.Changes[i], now)
			return err
		})
	}
	p.answers = append(p.answers, answer{b.Done, results})
	return err
}

// applyChange is steps 1 to 4. An error that concerns only this change is in the Result.
func (p *pipeline) applyChange(c job.Change, now time.Time) (job.Result, error) {
	for linked := false; ; {
		old, err := p.lookUp(c, now, linked)
		if err != nil {
			return job.Result{}, err
		}
		plan, err := job.PlanChange(c, &p.situation)
		switch {
		case err != nil && errors.Is(err, job.ErrUnlinked):
			if refused, err := p.link(job.ScopeOf(c), now); refused.Err != nil || err != nil {
				return refused, err
			}
			linked = true
			continue
		case err != nil:
			return refusal(err)
		case plan.Effect == job.Unchanged:
			return job.Result{ID: plan.Item.ID}, nil
		case plan.Effect == job.Volatile:
			next := &index.Entry{Item: plan.Item, Body: old.Body, Note: old.Note}
			p.jobs.stage(old, next)
			return p.announce(c, old, next), nil
		}

		p.admission.trim(&plan)
		r := record.Of(&plan.Decision)
		size := p.encode(&r)
		granted, err := p.admission.admit(size, old, &plan)
		if err != nil {
			return refusal(err)
		}
		if p.space.headroom(size) < size {
			if err := p.hooks.makeHeadroom(size); err != nil {
				return job.Result{}, err
			}
			continue // the cleaner may have moved the job's records, so plan again
		}

		next, err := p.writeEncoded(old, &r)
		if err != nil {
			return job.Result{}, err
		}
		p.admission.written(&old.Job, size, granted)
		return p.announce(c, old, next), nil
	}
}

// link applies a Link to each of a new job's dependencies. It stops at the first that is refused.
func (p *pipeline) link(scope job.Scope, now time.Time) (refused job.Result, err error) {
	for id := range scope.After.All() {
		if result, err := p.applyChange(job.Link{ID: id, ForInputs: scope.Inputs}, now); result.Err != nil || err != nil {
			return result, err
		}
	}
	return job.Result{}, nil
}

// lookUp puts what step 1 needs into p.situation, and returns the entry that the change replaces. An
// Item is large, so one that is absent is not copied over another.
func (p *pipeline) lookUp(c job.Change, now time.Time, linked bool) (*index.Entry, error) {
	scope, s := job.ScopeOf(c), &p.situation
	old, err := p.jobs.entry(scope.ID)
	if err != nil {
		return nil, err
	}
	if old.Exists() || s.Old.Exists() {
		s.Old = old.Item
	}
	s.Old.ID, s.HasBody, s.Linked, s.HasDependents = scope.ID, old.Body.Size > 0, linked, false
	s.Now, s.KeyWindow, s.Order = now, p.env.KeyWindow, p.jobs.lastOrder+1
	if scope.Key != "" {
		s.Holder, err = p.jobs.keyHolder(scope.Service, scope.Key)
	} else if s.Holder.Exists() {
		s.Holder = job.Item{}
	}
	if err == nil && old.Needed && job.MayClose(c) {
		s.HasDependents, err = p.jobs.hasDependents(scope.ID)
	}
	return old, err
}

// encode puts a record into p.payload, and returns the size that it will have in the log.
func (p *pipeline) encode(r *record.Record) int64 {
	p.payload = r.AppendTo(p.payload[:0])
	return int64(ringlog.Overhead + len(p.payload))
}

// write is steps 3 and 4 for a record of the cleaner's, which needs no admission.
func (p *pipeline) write(old *index.Entry, r *record.Record) error {
	p.encode(r)
	_, err := p.writeEncoded(old, r)
	return err
}

// writeEncoded is steps 3 and 4 for the record that was last encoded. It returns the new entry.
func (p *pipeline) writeEncoded(old *index.Entry, r *record.Record) (*index.Entry, error) {
	if p.log.Version() < ringlog.MaxVersion {
		if err := p.log.Raise(r.Format()); err != nil {
			return nil, err
		}
	}
	if err := p.append(p.payload); err != nil {
		return nil, err
	}
	next := old.After(r, p.jobs.last.Span)
	p.jobs.stage(old, next)
	return next, nil
}

// append is step 3. Only a filler, which changes no job, is appended without being staged.
func (p *pipeline) append(payload []byte) error {
	if size := int64(ringlog.Overhead + len(payload)); p.log.Free() < size {
		if err := p.hooks.freeUp(size); err != nil {
			return err
		}
	}
	appended, err := p.log.Append(payload)
	if err == nil {
		p.jobs.setLast(appended)
	}
	return err
}

// announce adds a staged change to the group's event, and returns the change's Result.
func (p *pipeline) announce(c job.Change, old, next *index.Entry) job.Result {
	if _, silent := c.(job.Link); !silent {
		p.event.Add(&old.Item, &next.Item)
	}
	return job.Result{ID: next.ID, Changed: true}
}

// commit is steps 5 to 8.
func (p *pipeline) commit() error {
	if err := p.persist(); err != nil {
		return err
	}
	p.space.written += int64(p.log.End() - p.committed)
	p.committed = p.log.End()

	p.jobs.publish()

	if !p.event.IsEmpty() {
		p.hooks.report(p.event)
		p.event = job.Event{}
	}

	for _, a := range p.answers {
		a.done(a.results)
	}
	clear(p.answers)
	p.answers = p.answers[:0]
	if cap(p.payload) > groupBytes {
		p.payload = nil
	}
	return nil
}

// persist is step 5. With a SyncInterval, the Engine's caller syncs later.
func (p *pipeline) persist() error {
	if p.env.SyncInterval > 0 {
		return p.log.Flush()
	}
	return p.sync()
}

func (p *pipeline) sync() error {
	if p.env.OnSync == nil || p.log.Synced() == p.log.End() {
		return p.log.Sync()
	}
	began := p.env.Clock()
	err := p.log.Sync()
	p.env.OnSync(p.env.Clock().Sub(began))
	return err
}

// withIndex calls f. If f finds the index damaged, it rebuilds that and calls f once more.
func (p *pipeline) withIndex(f func() error) error {
	err := f()
	if !errors.Is(err, index.ErrDamaged) {
		return err
	}
	if err := p.hooks.rebuild(err); err != nil {
		return err
	}
	return f()
}

// refusal puts an error that fails only one change into a Result, and returns any other as fatal.
func refusal(err error) (job.Result, error) {
	if job.IsRefusal(err) {
		return job.Result{Err: err}, nil
	}
	return job.Result{}, err
}

// refuseAll gives a fatal error to the group's batches, and to those that were not reached.
func (p *pipeline) refuseAll(unreached []Batch, err error) {
	for _, a := range p.answers {
		a.refuse(err)
	}
	p.answers = nil
	for i := range unreached {
		unreached[i].Refuse(err)
	}
}
