package job

import (
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/codec"
)

// A Schedule makes a job at each of its ticks. Its Item has the jobs' request as its body.
//
// The job of the next tick has its UUID before it exists, and the Schedule needs it as a
// dependent would. So if a tick is made again, after a crash or by another node, its Submit
// finds that UUID taken, even if the job has been closed meanwhile.
type Schedule struct {
	Name, Service string
	// Definition says when the ticks are, and what options their jobs get. A Store does not read it.
	Definition string
	Paused     bool

	// Next is the time of the next tick, and NextID the UUID of its job.
	Next   time.Time
	NextID uuid.UUID
	// Passed is the time of the last tick that was dealt with, whether it made a job or not.
	Passed time.Time
	// Last is the time of the last job that was made, and LastID its UUID.
	Last   time.Time
	LastID uuid.UUID

	// Runs counts the jobs that were made. Skipped counts the ticks that made none because the
	// last job was unfinished, and Missed those that made none because no server ran.
	Runs, Skipped, Missed int64
	LastSkipped           time.Time
	// Error is why the last tick could make no job.
	Error string
}

// ScheduleID returns the ID of the Item that holds a Schedule. No job can have it, and no Settings,
// since no service has so long a name.
func ScheduleID(name string) uuid.UUID { return SettingsID(string(make([]byte, MaxName+1)) + name) }

// An EditVerdict says what an EditSchedule is to do.
type EditVerdict uint8

// The verdicts.
const (
	KeepSchedule   EditVerdict = iota // stores the Schedule as it has been edited
	RemoveSchedule                    // removes it
)

// EditSchedule creates, changes or removes a Schedule. It changes nothing if the Schedule and
// its request stay as they were.
type EditSchedule struct {
	Name string
	// Request, if it is not nil, replaces the request. Without it, the Change fails with
	// ErrUnknown unless the Schedule exists.
	Request [][]byte
	// Edit gets a Schedule that has only its Name if there is none yet. It may be called more
	// than once. Its error must wrap ErrConflict or ErrUnknown, and goes into the Result.
	Edit func(*Schedule) (EditVerdict, error)
}

func (c EditSchedule) plan(s *Situation) (Plan, error) {
	old, next := &s.Old, Schedule{Name: c.Name}
	if old.Schedule != nil {
		next = *old.Schedule
	} else if c.Request == nil {
		return Plan{}, ErrUnknown
	}
	verdict, err := c.Edit(&next)
	if err != nil {
		return Plan{}, err
	}
	if len(c.Name) > MaxName || len(next.Service) > MaxName {
		return Plan{}, fmt.Errorf("%w: the name of a schedule or a service is over %d bytes", ErrTooLarge, MaxName)
	}
	next.Name, next.Error = c.Name, ClipError(next.Error)
	for _, t := range []*time.Time{&next.Next, &next.Passed, &next.Last, &next.LastSkipped} {
		*t = StoredTime(*t)
	}
	p := become(KeepBody, &Job{Ref: Ref{ID: old.ID}, Service: next.Service, State: recurring, digest: old.digest}, Progress)
	switch p.Item.Schedule = &next; {
	case verdict == RemoveSchedule:
		p.Effect, p.Demand = Forget, Relief
	case c.Request != nil && (!s.HasBody || digest(c.Request) != old.digest):
		p.Effect, p.Demand, p.Body, p.Item.digest = WithBody, NewWork, c.Request, digest(c.Request)
	case next == *old.Schedule:
		return leave(old), nil
	}
	return p, nil
}

// encode returns the Schedule without its Service, which its Item has.
func (s *Schedule) encode() string {
	var paused int64
	if s.Paused {
		paused = 1
	}
	b := codec.AppendNumbers(nil, paused, s.Runs, s.Skipped, s.Missed)
	for _, t := range []time.Time{s.Next, s.Passed, s.Last, s.LastSkipped} {
		b = codec.AppendNumbers(b, int64(codec.ToMicros(t)))
	}
	b = append(append(b, s.NextID[:]...), s.LastID[:]...)
	for _, text := range []string{s.Name, s.Definition, s.Error} {
		b = append(codec.AppendNumbers(b, int64(len(text))), text...)
	}
	return string(b)
}

func decodeSchedule(b []byte, service string) (*Schedule, error) {
	d := codec.NewDecoder(b)
	s := &Schedule{Service: service, Paused: d.Number() != 0, Runs: int64(d.Number()), Skipped: int64(d.Number()), Missed: int64(d.Number())}
	for _, t := range []*time.Time{&s.Next, &s.Passed, &s.Last, &s.LastSkipped} {
		*t = codec.FromMicros(d.Number())
	}
	for _, id := range []*uuid.UUID{&s.NextID, &s.LastID} {
		copy(id[:], d.Bytes(uint64(idSize)))
	}
	for _, text := range []*string{&s.Name, &s.Definition, &s.Error} {
		*text = string(d.Bytes(d.Number()))
	}
	return s, d.End()
}
