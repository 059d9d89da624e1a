package job

import (
	"time"

	"github.com/titanicmq/titanic/store/internal/codec"
)

// Counts are how many jobs a service has in each state.
type Counts struct {
	Scheduled, Ready, Done, Failed, Waiting int64
	// configured is 1 if the service has Settings, so that its Counts are not zero.
	configured int64
	// keys is used only in a Tally. Users of a Store do not see closed jobs as jobs.
	keys KeyTally
}

// A Tally counts all Items of one service: its jobs, its remembered keys and its
// Settings. A Store can keep one for each service, to answer Census and Keys.
// The difference between two Tallies is a Tally too.
type Tally Counts

// TallyOf returns the Tally of one Item's Job, or with a sign of -1 its negative.
func TallyOf(job *Job, sign int64) (t Tally) {
	switch job.State {
	case Scheduled:
		t.Scheduled = sign
	case Ready:
		t.Ready = sign
	case Done:
		t.Done = sign
	case Failed:
		t.Failed = sign
	case Waiting:
		t.Waiting = sign
	case Closed:
		t.keys.Add(job, sign)
	case configured:
		t.configured = sign
	}
	return t
}

// Plus returns the sum of two Tallies.
func (t Tally) Plus(u Tally) Tally {
	return Tally{
		t.Scheduled + u.Scheduled, t.Ready + u.Ready, t.Done + u.Done, t.Failed + u.Failed, t.Waiting + u.Waiting, t.configured + u.configured,
		KeyTally{t.keys.count + u.keys.count, t.keys.windows + u.keys.windows},
	}
}

// Counts returns the Tally without the remembered keys, as Store.Census gives it.
func (t Tally) Counts() Counts {
	t.keys = KeyTally{}
	return Counts(t)
}

// Keys describes the remembered keys, for a Store with the given key window.
func (t Tally) Keys(window time.Duration) Keys { return t.keys.Keys(window) }

// JobsAndKeys returns the number of jobs plus the number of remembered keys.
func (t Tally) JobsAndKeys() int64 {
	return t.Scheduled + t.Ready + t.Done + t.Failed + t.Waiting + t.keys.count
}

// HasSettings reports whether the service has Settings.
func (t Tally) HasSettings() bool { return t.configured > 0 }

// AppendBinary encodes the Tally. It never fails. The encoding may differ between releases.
func (t Tally) AppendBinary(b []byte) ([]byte, error) {
	return codec.AppendNumbers(b, t.Scheduled, t.Ready, t.Done, t.Failed, t.Waiting, t.configured, t.keys.count, int64(t.keys.windows)), nil
}

// UnmarshalBinary decodes the result of AppendBinary.
func (t *Tally) UnmarshalBinary(b []byte) error {
	d := codec.NewDecoder(b)
	next := func() int64 { return int64(d.Number()) }
	*t = Tally{next(), next(), next(), next(), next(), next(), KeyTally{next(), time.Duration(next())}}
	return d.End()
}
