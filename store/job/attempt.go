package job

import "time"

// The Changes in this file end an attempt. Each adds its Attempt to the job's History, unless
// that is zero, and changes nothing if the job has finished: the first outcome wins.

// Finish stores a job's reply.
type Finish struct {
	Ref
	Reply   [][]byte
	Attempt Attempt
}

func (c Finish) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if !old.awaits(c.Ref) {
		return leave(old), nil
	}
	p := old.end(WithBody, Done, s.Now)
	p.Body, p.Item.History = c.Reply, old.History.with(c.Attempt, "")
	p.Item.Attempts++
	return p, nil
}

// Postpone counts a failed attempt, and schedules the next.
type Postpone struct {
	Ref
	Reason   string
	TimedOut bool
	Until    time.Time
	Attempt  Attempt
}

func (c Postpone) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if !old.awaits(c.Ref) {
		return leave(old), nil
	}
	p := old.putOff(c.Until)
	p.Item.Error, p.Item.History = ClipError(c.Reason), old.History.with(c.Attempt, c.Reason)
	p.Item.Attempts++
	if c.TimedOut {
		p.Item.Timeouts++
	}
	return p, nil
}

// Snooze schedules a job again, and counts no attempt.
type Snooze struct {
	Ref
	Until   time.Time
	Attempt Attempt
}

func (c Snooze) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if !old.awaits(c.Ref) {
		return leave(old), nil
	}
	p := old.putOff(c.Until)
	p.Item.History = old.History.with(c.Attempt, "")
	return p, nil
}

// PutsOff reports whether a Change is a Postpone or a Snooze. Unlike others, those are not safe to make twice.
func PutsOff(c Change) bool {
	switch c.(type) {
	case Postpone, Snooze:
		return true
	}
	return false
}

func (j *Job) putOff(until time.Time) Plan {
	p := become(KeepBody, j, Progress)
	p.Item.State, p.Item.RunAt, p.Item.Place = Scheduled, StoredTime(until), 0
	return p
}

// Fail counts a failed attempt, and gives the job up.
type Fail struct {
	Ref
	Reason  string
	Attempt Attempt
}

func (c Fail) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if !old.awaits(c.Ref) {
		return leave(old), nil
	}
	p := old.end(KeepBody, Failed, s.Now)
	p.Item.Error, p.Item.History = ClipError(c.Reason), old.History.with(c.Attempt, c.Reason)
	p.Item.Attempts++
	return p, nil
}
