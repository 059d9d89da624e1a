package natsstore

import (
	"cmp"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/store/job"
)

// A change is a job.Change that is under way.
type change struct {
	job.Change
	job.Scope
	order uint64
	began time.Time
	tries int
}

func (s *Store) apply(c *change) (result job.Result) {
	c.began = time.Now()
	err := s.withItem(c.ID, func(v *version) (err error) {
		c.tries++
		result, err = s.try(c, v)
		return err
	})
	if err != nil {
		return job.Result{Err: err}
	}
	return result
}

// try decides a change from one version of its item, and writes the result on condition
// that this version is still the newest.
func (s *Store) try(c *change, v *version) (job.Result, error) {
	key, err := s.findKey(c, v)
	if err != nil {
		return job.Result{}, err
	}
	situation := job.Situation{Old: v.Item, HasBody: v.size > 0, Now: s.cfg.Clock(), KeyWindow: s.cfg.KeyWindow, Order: c.order}
	basis := v
	if key.held {
		situation.Holder, basis = key.job.Item, key.job
	}
	d, refusal := job.Decide(c.Change, situation)
	if d.Effect == job.WithBody && repeatsClosed(c.Change, v) {
		refusal = errJustClosed
	}
	_, isAdvance := c.Change.(job.Advance)
	_, isPostpone := c.Change.(job.Postpone)
	if v.Node != "" && (isAdvance || isPostpone && v.Node != s.node) {
		d.Effect = job.Unchanged
	}
	switch result := (job.Result{ID: d.Item.ID}); {
	case d.Effect == job.Volatile:
		return job.Result{ID: v.ID, Changed: s.index.alter(v.itemMessage, &d.Item)}, nil
	case d.Effect == job.Unchanged && isAdvance:
		return result, v.confirmUnlessIndexed()
	case d.Effect == job.Unchanged || refusal != nil:
		return result, cmp.Or(basis.confirm(), refusal)
	}
	return job.Result{ID: v.ID, Changed: true}, s.write(c, v, &d, &key)
}

var errJustClosed = fmt.Errorf("%w: this id was closed a short while ago, with this very request", job.ErrConflict)

// isClosing reports whether a change that removes a job closes it. A migration removes it
// without closing it, and may bring it back later.
func isClosing(c job.Change) bool {
	switch c.(type) {
	case job.Close, job.Purge, job.Advance:
		return true
	}
	return false
}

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
		return v.amend(&d.Item, "")
	case job.Forget:
		return s.forget(v, isClosing(c.Change))
	case job.WithBody:
		data = encodeBody(d.Body)
	}
	if err := s.fits(len(data)); err != nil {
		return err
	}
	if !v.Exists() && !d.Item.IsSettings() {
		if err := s.admit(len(data)); err != nil {
			return err
		}
		if err := key.reserve(c); err != nil {
			return err
		}
	}
	defer s.reserveTraffic(len(data))()
	return v.replace(&d.Item, "", data)
}

// admit refuses a new job if the store is full. Other changes are not checked, so that a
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
