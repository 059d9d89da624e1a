package job

// An Event tells what a group of changes did.
type Event struct {
	// Jobs has each changed job as it was after the change.
	Jobs []*Job
	// Submitted has those of Jobs that are new, and Retried those that had failed and are unfinished again.
	Submitted, Retried []*Job
	// Configured has the services whose Settings changed.
	Configured []string
	// Schedules has the names of the Schedules that were set, changed or removed.
	Schedules []string
	// Rebuilt means that the Store has rebuilt its index. Earlier lists may have missed jobs,
	// and jobs that were ready may be scheduled again, with their Alarm due.
	Rebuilt bool
}

// IsEmpty reports whether the Event has nothing to tell.
func (e *Event) IsEmpty() bool {
	return len(e.Jobs)+len(e.Configured)+len(e.Schedules) == 0 && !e.Rebuilt
}

// Add notes that next has taken the place of old. The Event keeps next, which must not change.
// They can be different jobs with one ID, since a node that lags may miss a close.
func (e *Event) Add(old, next *Item) {
	isSame := old.Exists() && next.Exists() && old.Ref == next.Ref
	switch {
	case old.IsSettings():
		e.Configured = append(e.Configured, old.Service)
	case next.IsSettings():
		e.Configured = append(e.Configured, next.Service)
	case old.Schedule != nil:
		e.Schedules = append(e.Schedules, old.Schedule.Name)
	case next.Schedule != nil:
		e.Schedules = append(e.Schedules, next.Schedule.Name)
	case isSame && next.IsJob():
		if e.Jobs = append(e.Jobs, &next.Job); old.State == Failed && next.State.Pending() {
			e.Retried = append(e.Retried, &next.Job)
		}
	case isSame:
		e.addClosed(&old.Job, next.Job)
	default:
		e.addReplacement(old, next)
	}
}

func (e *Event) addReplacement(old, next *Item) {
	if old.Exists() {
		e.addClosed(&old.Job, Job{Ref: old.Ref, Service: old.Service})
	}
	if next.IsJob() {
		e.Jobs, e.Submitted = append(e.Jobs, &next.Job), append(e.Submitted, &next.Job)
	} else if next.Exists() {
		e.addClosed(&next.Job, next.Job)
	}
}

// addClosed reports a job as Closed, also if it is Kept, with what tied it to other jobs.
func (e *Event) addClosed(old *Job, closed Job) {
	closed.State, closed.Needed, closed.After, closed.Released, closed.Group = Closed, old.Needed, old.After, old.Released, old.Group
	e.Jobs = append(e.Jobs, &closed)
}
