package job

import "time"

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

// applyKeyWindow plans how long a closed job's Key is remembered under the present key
// window, which may differ from the one that it was closed under.
func applyKeyWindow(old *Item, window time.Duration, now time.Time) Plan {
	job := old.Job
	switch latest := StoredTime(now.Add(window)); {
	case job.Retain != 0 && job.Retain != window:
		job.Expires, job.Retain = StoredTime(job.Expires.Add(window-job.Retain)), window
	case job.Retain == 0 && job.Expires.After(latest): // its window is unknown, so it counts as closed now
		job.Expires, job.Retain = latest, window
	}
	switch {
	case job.Expired(now):
		return become(Forget, &job, Relief)
	case job == old.Job:
		return leave(old)
	}
	return become(WithoutBody, &job, Relief)
}
