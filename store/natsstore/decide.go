package natsstore

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/store/job"
)

// A change is a job.Change that is under way.
type change struct {
	job.Change
	job.Scope
	order  uint64
	began  time.Time
	tries  int
	graph  *graph    // of its call of Apply; may be nil
	linked time.Time // when its Links began, if they were made
}

func (s *Store) apply(c *change) (result job.Result) {
	c.began = time.Now()
	try := func(v *version) (err error) {
		c.tries++
		result, err = s.try(c, v)
		return err
	}
	err := s.withItem(c.ID, try)
	if errors.Is(err, job.ErrUnlinked) {
		err = s.applyLinked(c, try)
	}
	if err != nil {
		return job.Result{Err: err}
	}
	return result
}

// applyLinked goes on with a Submit whose dependencies need their Links.
func (s *Store) applyLinked(c *change, try func(*version) error) error {
	refusal := s.link(c)
	if refusal != nil && !job.IsRefusal(refusal) {
		return refusal
	}
	// After a refusal too: the job may be a duplicate, of which this node has yet to hear.
	return s.withItem(c.ID, func(v *version) error {
		if err := try(v); !errors.Is(err, job.ErrUnlinked) {
			return err
		}
		return cmp.Or(v.confirm(), refusal, unavailable(errors.New("the job's dependencies took too long to mark")))
	})
}

// try decides a change from one version of its item, and writes the result on condition
// that this version is still the newest.
func (s *Store) try(c *change, v *version) (job.Result, error) {
	key, err := s.findKey(c, v)
	if err != nil {
		return job.Result{}, err
	}
	situation := job.Situation{
		Old: v.Item, HasBody: v.size > 0, Now: s.cfg.Clock(), KeyWindow: s.cfg.KeyWindow, Order: c.order,
		Linked: time.Since(c.linked) < keepFor/2, KeepFor: keepFor,
	}
	if situation.HasDependents, err = s.hasDependents(c, v); err != nil {
		return job.Result{}, err
	}
	basis := v
	if key.held {
		situation.Holder, basis = key.job.Item, key.job
	}
	d, refusal := job.Decide(c.Change, situation)
	switch {
	case d.Effect == job.WithBody && repeatsClosed(c.Change, v):
		refusal = errJustClosed
	case d.Effect == job.WithBody && d.Item.Group != "" && d.Item.State != job.Done:
		refusal = errGroup
	}
	_, isAdvance := c.Change.(job.Advance)
	if v.Node != "" && (isAdvance || job.PutsOff(c.Change) && v.Node != s.node) {
		d.Effect = job.Unchanged
	}
	switch result := (job.Result{ID: d.Item.ID}); {
	case d.Effect == job.Volatile:
		return job.Result{ID: v.ID, Changed: s.index.alter(v.itemMessage, &d.Item)}, nil
	case errors.Is(refusal, job.ErrUnlinked):
		return result, refusal
	case d.Effect == job.Unchanged && isAdvance:
		return result, v.confirmUnlessIndexed()
	case d.Effect == job.Unchanged || refusal != nil:
		return result, cmp.Or(basis.confirm(), refusal)
	}
	return job.Result{ID: v.ID, Changed: true}, s.write(c, v, &d, &key)
}

var errJustClosed = fmt.Errorf("%w: this id was closed a short while ago, with this very request", job.ErrConflict)

var errGroup = fmt.Errorf("%w: a cluster cannot keep the jobs of a group in order, so it refuses the option \"group\"", job.ErrConflict)

// repeatsClosed reports whether a change adds the very job that a tombstone says was
// closed. The submit may have been held up in a frozen node while its client went to
// another. Accepting it would bring the job back, and calling it a duplicate could lose
// work if it is new.
func repeatsClosed(c job.Change, v *version) bool {
	if v.was == "" {
		return false
	}
	was, ok := decodeItem(v.was)
	_, err := job.Decide(c, job.Situation{Old: was})
	return ok && err == nil
}

func (s *Store) write(c *change, v *version, d *job.Decision, key *keyState) error {
	var data []byte
	switch d.Effect {
	case job.KeepBody:
		if _, isLink := c.Change.(job.Link); isLink {
			return v.amend(&d.Item, v.leaseHolder)
		}
		return v.amend(&d.Item, "")
	case job.Forget:
		return s.forget(v, job.MayClose(c.Change)) // a migration does not close a job, and may bring it back
	case job.WithBody:
		data = encodeBody(d.Body)
	}
	if err := s.fits(len(data) + extraSize(&d.Item)); err != nil {
		return err
	}
	// Inputs need no worker, and so could fill a store at any speed. Those of the oldest job go in, so that it drains.
	if overdraw, _ := c.Change.(job.Overdraw); v.AwaitsDependencies() && d.Item.Released && !overdraw.Oldest {
		if err := s.admit(len(data)); err != nil {
			return err
		}
	}
	if !v.Exists() && !d.Item.IsSettings() {
		if err := s.admit(len(data) + extraSize(&d.Item)); err != nil {
			return err
		}
		if err := key.reserve(c); err != nil {
			return err
		}
	}
	defer s.reserveTraffic(len(data))()
	return v.replace(&d.Item, "", data)
}

// admit refuses a new job, or a job's inputs, if the store is full. Other changes are not checked, so that a
// full store can still drain.
func (s *Store) admit(size int) error {
	switch live, more := s.index.bytes.Load(), int64(size+overhead); {
	case more > s.cfg.MaxSize:
		return fmt.Errorf("%w: %d bytes would not fit even if it were empty", job.ErrTooLarge, more)
	case live+more > s.cfg.MaxSize:
		s.refusedAt.Store(live)
		return job.ErrFull
	}
	s.refusedAt.Store(0)
	return nil
}
