package job

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/setting"
)

// Settings control the dispatch of one service's jobs. Zero means no limit.
type Settings struct {
	Paused bool
	// Limit bounds the jobs in flight.
	Limit int
	// Rate bounds the attempts begun each second.
	Rate float64
	// Identify tells workers each job's UUID and attempt number.
	Identify bool
	// GroupLimit bounds the jobs in flight of each group. Unlike the others, its zero means 1.
	GroupLimit GroupLimit
	// The rest are for the jobs that have no such option of their own.
	MaxAttempts                          int
	Timeout, Backoff, MaxBackoff, Retain Duration
}

// A Duration is a time.Duration that JSON has as text.
type Duration = setting.Duration

// A GroupLimit is how many jobs of one group may be in flight. Zero means 1, and a negative one no limit.
type GroupLimit = setting.GroupLimit

// settingsPrefix begins the IDs under which Settings and Schedules are kept.
const settingsPrefix = "\x00svc"

// SettingsID returns the ID of the Item that holds a service's Settings. No job can have
// it.
func SettingsID(service string) (id uuid.UUID) {
	sum := sha256.Sum256([]byte(service))
	copy(id[copy(id[:], settingsPrefix):], sum[:])
	return id
}

// Configure edits a service's Settings. Edit may be called more than once.
type Configure struct {
	Service string
	Edit    func(*Settings)
}

func (c Configure) plan(s *Situation) (Plan, error) {
	if len(c.Service) > MaxName {
		return Plan{}, fmt.Errorf("%w: a service name is over %d bytes", ErrTooLarge, MaxName)
	}
	old := &s.Old
	p := become(WithoutBody, &Job{Ref: Ref{ID: old.ID}, Service: c.Service, State: configured}, Progress)
	p.Item.Settings, p.Item.RunAt = old.Settings, old.RunAt
	c.Edit(&p.Item.Settings)
	switch p.Item.Settings {
	case old.Settings:
		return leave(old), nil
	case Settings{}:
		p.Effect, p.Demand = Forget, Relief
	}
	return p, nil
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

func (c TakeTurn) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if old.Settings.Rate == 0 {
		c.Report(0)
		return leave(old), nil
	}
	interval := time.Duration(float64(time.Second) / old.Settings.Rate)
	switch passed := s.Now.Sub(old.RunAt); {
	case passed >= interval:
		c.Report(0)
	case passed >= 0:
		c.Report(interval - passed)
		return leave(old), nil
	default: // the clock was set back, so the interval starts again
		c.Report(interval)
	}
	p := become(WithoutBody, &old.Job, Progress)
	p.Item.Settings, p.Item.RunAt = old.Settings, s.Now
	return p, nil
}
