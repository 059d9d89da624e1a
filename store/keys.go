package store

import "time"

// A KeyCounter is a Store that tells of the keys that it remembers. Its Jobs
// lists their jobs, in state Closed.
type KeyCounter interface {
	// Keys describes the remembered keys of each service that has any.
	Keys() (map[string]Keys, error)
}

// Keys describes the keys of one service's closed jobs.
type Keys struct {
	Count int64
	// OtherWindow means that some were remembered under another key window than the
	// present one. An Advance of each job applies the present one.
	OtherWindow bool
}

// A KeyTally helps a Store to be a KeyCounter without reading its keys.
type KeyTally struct {
	count int64
	// windows is the sum of the keys' windows. It may overflow, since it is only compared.
	windows time.Duration
}

// Add counts a closed job, or with a sign of -1 takes it off.
func (t *KeyTally) Add(closed *Job, sign int64) {
	t.count += sign
	t.windows += time.Duration(sign) * closed.Retain
}

// Keys describes the keys for a Store with the given key window.
func (t KeyTally) Keys(window time.Duration) Keys {
	return Keys{Count: t.count, OtherWindow: t.windows != time.Duration(t.count)*window}
}

// underWindow plans what a key window means for a closed job.
func (e *entry) underWindow(window time.Duration, now time.Time) plan {
	job := e.Job
	switch latest := stored(now.Add(window)); {
	case job.Retain != 0 && job.Retain != window:
		job.Expires, job.Retain = stored(job.Expires.Add(window-job.Retain)), window
	case job.Retain == 0 && job.Expires.After(latest): // all that is known is that it was closed by now
		job.Expires, job.Retain = latest, window
	}
	switch {
	case job.Expired(now):
		return e.becomes(forget, job, relief)
	case job == e.Job:
		return e.unchanged()
	}
	return e.becomes(noBody, job, relief)
}
