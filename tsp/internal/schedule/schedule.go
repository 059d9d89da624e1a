// Package schedule keeps schedules in a store, and makes their jobs.
//
// A tick takes two changes: the job is submitted, under the UUID that the schedule has ready for
// it, and then the schedule moves on. Either can be made twice without harm; see job.Schedule. So
// each tick makes one job, whatever crashes, and however many nodes do this at once.
package schedule

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/google/btree"
	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/worklist"
	"github.com/titanicmq/titanic/store/job"
	"github.com/titanicmq/titanic/tsp"
)

const (
	// maxTicking is how many schedules make their jobs at once, and so share a sync.
	maxTicking = 64
	// maxSleep bounds how late a tick is after the wall clock was set forward.
	maxSleep   = 10 * time.Second
	errorPause = time.Second
	// joinPause lets the other nodes of a cluster deal with a tick that came just before this one started.
	joinPause = time.Second
)

// Config configures a Scheduler. Every field is required.
type Config struct {
	Store job.WorkflowStore
	// NewJob returns the Submit for a job, as a client's would be.
	NewJob func(tsp.Job) (job.Submit, error)
	// Clock is the wall clock.
	Clock  func() time.Time
	Logger *slog.Logger
}

// A Scheduler changes schedules, and while it runs makes their jobs.
type Scheduler struct {
	Config
	began time.Time
	news  *mailbox.Mailbox[news]

	// These belong to Run.
	alarms  *btree.BTreeG[alarm]
	alarmOf map[string]alarm
	ticking map[string]struct{}
	changed worklist.List[string]
	loaded  bool
}

// news is for Run: some schedules have changed, or a tick has ended, or all are to be read again.
type news struct {
	changed []string
	ticked  string
	failed  bool // of that tick
	rebuilt bool
}

// An alarm is when a schedule needs a look.
type alarm struct {
	time time.Time
	name string
}

func newID() uuid.UUID { return uuid.UUID(tsp.NewID()) }

// New returns a Scheduler that makes no jobs until Run.
func New(cfg Config) *Scheduler {
	s := &Scheduler{Config: cfg, began: cfg.Clock().Round(0), news: mailbox.New[news](), alarmOf: map[string]alarm{}, ticking: map[string]struct{}{}}
	s.alarms = btree.NewG(16, func(a, b alarm) bool { return cmp.Or(a.time.Compare(b.time), cmp.Compare(a.name, b.name)) < 0 })
	cfg.Store.Watch(func(event job.Event) {
		if len(event.Schedules) > 0 || event.Rebuilt {
			s.news.Put(news{changed: event.Schedules, rebuilt: event.Rebuilt})
		}
	})
	return s
}

// Run makes jobs until ctx ends.
func (s *Scheduler) Run(ctx context.Context) {
	defer s.news.Close()
	for ctx.Err() == nil {
		var sleep <-chan time.Time
		if err := s.read(); err != nil {
			s.warn("", err)
			sleep = time.After(errorPause)
		} else if next := s.startTicks(ctx); !next.IsZero() {
			sleep = time.After(min(next.Sub(s.Clock()), maxSleep))
		}
		select {
		case <-s.news.Ready():
			s.news.Drain(s.take)
		case <-sleep:
		case <-ctx.Done():
		}
	}
	for len(s.ticking) > 0 {
		<-s.news.Ready()
		s.news.Drain(s.take)
	}
}

func (s *Scheduler) take(n news) {
	s.loaded = s.loaded && !n.rebuilt
	for _, name := range n.changed {
		s.changed.Add(name)
	}
	if delete(s.ticking, n.ticked); n.failed {
		s.setAlarm(n.ticked, s.Clock().Add(errorPause))
	} else if n.ticked != "" {
		s.changed.Add(n.ticked)
	}
}

// read brings the alarms up to date with the store.
func (s *Scheduler) read() error {
	const page = 256
	for after := ""; !s.loaded; {
		schedules, err := s.Store.Schedules(after, page)
		if err != nil {
			return err
		}
		for i := range schedules {
			after = schedules[i].Name
			s.follow(after, &schedules[i])
		}
		s.loaded = len(schedules) < page
	}
	for _, name := range s.changed.Take(s.changed.Len()) {
		item, err := s.Store.Peek(job.ScheduleID(name))
		if err != nil {
			s.loaded = false
			return err
		}
		s.follow(name, item.Schedule)
	}
	return nil
}

// follow takes the present state of a schedule, which is nil if it was removed.
func (s *Scheduler) follow(name string, stored *job.Schedule) {
	_, shared := s.Store.(job.Shared)
	switch _, ticking := s.ticking[name]; {
	case stored == nil || stored.Paused || ticking:
		s.setAlarm(name, time.Time{})
	case shared && stored.Next.Before(s.began) && s.began.Before(s.Clock()):
		s.setAlarm(name, s.began.Add(joinPause))
	default:
		s.setAlarm(name, stored.Next)
	}
}

// setAlarm removes the alarm if the time is zero.
func (s *Scheduler) setAlarm(name string, at time.Time) {
	s.alarms.Delete(s.alarmOf[name])
	if delete(s.alarmOf, name); !at.IsZero() {
		s.alarmOf[name] = alarm{at.Round(0), name}
		s.alarms.ReplaceOrInsert(s.alarmOf[name])
	}
}

// startTicks starts those that are due. It returns when the next is, or zero if news will come first.
func (s *Scheduler) startTicks(ctx context.Context) time.Time {
	for len(s.ticking) < maxTicking {
		first, found := s.alarms.Min()
		if !found || first.time.After(s.Clock()) {
			return first.time
		}
		s.setAlarm(first.name, time.Time{})
		s.ticking[first.name] = struct{}{}
		go func() { s.news.Put(news{ticked: first.name, failed: s.tick(ctx, first.name) != nil}) }()
	}
	return time.Time{}
}
