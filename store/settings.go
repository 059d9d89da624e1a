package store

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/google/uuid"
)

// settingsPrefix begins the IDs under which Settings are kept.
const settingsPrefix = "\x00svc"

func settingsID(service string) (id uuid.UUID) {
	sum := sha256.Sum256([]byte(service))
	copy(id[copy(id[:], settingsPrefix):], sum[:])
	return id
}

// Configure edits a service's Settings. Edit may be called more than once.
type Configure struct {
	Service string
	Edit    func(*Settings)
}

func (c Configure) plan(v view) (plan, error) {
	if len(c.Service) > MaxName {
		return plan{}, fmt.Errorf("%w: a service name is over %d bytes", ErrTooLarge, MaxName)
	}
	id := settingsID(c.Service)
	old, err := v.entry(id)
	p := old.becomes(noBody, Job{Ref: Ref{ID: id}, Service: c.Service, State: configured}, progress)
	p.record.settings, p.record.RunAt = old.settings, old.RunAt
	c.Edit(&p.record.settings)
	switch p.record.settings {
	case old.settings:
		return old.unchanged(), err
	case Settings{}:
		p.record.kind, p.claim = forget, relief
	}
	return p, err
}

// TakeTurn asks whether a service's Rate allows an attempt now. If it does, the
// time is stored with the Settings, as their RunAt. So neither a restart nor
// another node can take the same turn.
type TakeTurn struct {
	Service string
	// Report gets zero if the turn is taken, and otherwise the time until the next.
	// It may be called more than once. The last call counts, if the Result has no error.
	Report func(wait time.Duration)
}

func (c TakeTurn) plan(v view) (plan, error) {
	old, err := v.entry(settingsID(c.Service))
	if err != nil || old.settings.Rate == 0 {
		c.Report(0)
		return old.unchanged(), err
	}
	interval := time.Duration(float64(time.Second) / old.settings.Rate)
	switch passed := v.now().Sub(old.RunAt); {
	case passed >= interval:
		c.Report(0)
	case passed >= 0:
		c.Report(interval - passed)
		return old.unchanged(), nil
	default: // the clock was set back, so the interval starts again
		c.Report(interval)
	}
	p := old.becomes(noBody, old.Job, progress)
	p.record.settings, p.record.RunAt = old.settings, v.now()
	return p, nil
}
