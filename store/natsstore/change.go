package natsstore

import (
	"cmp"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/store"
)

// A change is a store.Change that is under way.
type change struct {
	store.Change
	store.Scope
	order uint64
	began time.Time
	tries int
}

func (s *Store) apply(c *change) (result store.Result) {
	c.began = time.Now()
	err := s.withItem(c.ID, func(v *version) (err error) {
		c.tries++
		result, err = s.try(c, v)
		return err
	})
	if err != nil {
		return store.Result{Err: err}
	}
	return result
}

// try decides a change from one version, and makes it if that is still the last.
func (s *Store) try(c *change, v *version) (store.Result, error) {
	key, err := s.findKey(c, v)
	if err != nil {
		return store.Result{}, err
	}
	situation := store.Situation{Old: v.Item, HasBody: v.size > 0, Now: s.cfg.Clock(), KeyWindow: s.cfg.KeyWindow, Order: c.order}
	basis := v
	if key.held {
		situation.Holder, basis = key.job.Item, key.job
	}
	d, refusal := store.Decide(c.Change, situation)
	if d.Effect == store.WithBody && repeatsClosed(c.Change, v) {
		refusal = errJustClosed
	}
	_, isAdvance := c.Change.(store.Advance)
	_, isPostpone := c.Change.(store.Postpone)
	if v.Node != "" && (isAdvance || isPostpone && v.Node != s.node) {
		d.Effect = store.Unchanged
	}
	switch result := (store.Result{ID: d.Item.ID}); {
	case d.Effect == store.Volatile:
		return store.Result{ID: v.ID, Changed: s.index.alter(v.slot, &d.Item)}, nil
	case d.Effect == store.Unchanged && isAdvance:
		return result, v.confirmUnlessIndexed()
	case d.Effect == store.Unchanged || refusal != nil:
		return result, cmp.Or(basis.confirm(), refusal)
	}
	return store.Result{ID: v.ID, Changed: true}, s.write(c, v, &d, &key)
}

var errJustClosed = fmt.Errorf("%w: this id was closed a short while ago, with this very request", store.ErrConflict)

// isClosing tells a close from a migration, after which the job may well come back.
func isClosing(c store.Change) bool {
	switch c.(type) {
	case store.Close, store.Purge, store.Advance:
		return true
	}
	return false
}

// repeatsClosed reports whether a change adds the job that a tombstone stands for.
// It may have lain in a frozen node while its client went to another. To take it
// would bring the job back, and to call it a duplicate could lose work.
func repeatsClosed(c store.Change, v *version) bool {
	if v.was == "" {
		return false
	}
	was, ok := decodeItem(v.was)
	_, err := store.Decide(c, store.Situation{Old: was})
	return ok && err == nil
}

func (s *Store) write(c *change, v *version, d *store.Decision, key *keyState) error {
	var data []byte
	switch d.Effect {
	case store.KeepBody:
		return v.amend(&d.Item, "")
	case store.Forget:
		return s.forget(v, isClosing(c.Change))
	case store.WithBody:
		data = encodeBody(d.Body)
	}
	if err := s.fits(len(data)); err != nil {
		return err
	}
	if !v.Exists() && !d.Item.IsSettings() {
		if err := s.admit(len(data)); err != nil {
			return err
		}
		if err := key.claim(c); err != nil {
			return err
		}
	}
	defer s.carry(len(data))()
	return v.replace(&d.Item, "", data)
}

// admit is for new jobs alone, so that a full store can still drain.
func (s *Store) admit(size int) error {
	switch live, more := s.index.bytes.Load(), int64(size+overhead); {
	case more > s.cfg.MaxSize:
		return fmt.Errorf("%w: %d bytes would not fit even if it were empty", store.ErrTooLarge, more)
	case live+more > s.cfg.MaxSize:
		s.refusedAt.Store(live)
		return store.ErrFull
	}
	s.refusedAt.Store(0)
	return nil
}
