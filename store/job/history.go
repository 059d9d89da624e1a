package job

import (
	"encoding/binary"
	"time"

	"github.com/titanicmq/titanic/store/internal/codec"
)

const (
	// MaxHistory is how many attempts a job remembers.
	MaxHistory = 10
	// MaxHistoryText bounds the bytes of an Attempt's Worker and Error; longer ones are cut.
	MaxHistoryText = 255
)

// An Outcome is how an attempt ended. The values are part of the file format.
type Outcome uint8

// The outcomes.
const (
	Replied    Outcome = 1 // the worker sent a reply
	Declined   Outcome = 2 // it asked for a retry, or gave the job up
	TimedOut   Outcome = 3 // it did not answer in time
	WorkerLost Outcome = 4 // it, or the broker, went away
	Snoozed    Outcome = 5 // it put the job off, which uses no attempt
)

func (o Outcome) String() string {
	names := [...]string{"unknown", "replied", "declined", "timed_out", "lost", "snoozed"}
	if int(o) >= len(names) {
		o = 0
	}
	return names[o]
}

// An Attempt is one run of a job that has ended. The zero Attempt is none.
type Attempt struct {
	// Number counts from 1, and starts again after a Retry.
	Number   int
	Start    time.Time
	Duration time.Duration
	// Worker is the worker's name or address, if that is known.
	Worker  string
	Outcome Outcome
	// Error is set by the Change that stores the Attempt, from its Reason.
	Error string
}

// A History is a job's last attempts, encoded so that a Job can be compared. Each is its
// number, outcome, start and duration, and then the worker and the error with their
// lengths, all in unsigned varints and microseconds.
type History string

// Attempts decodes the History, oldest first.
func (h History) Attempts() (attempts []Attempt) {
	for d := codec.NewDecoder([]byte(h)); len(d.Rest()) > 0; {
		attempts = append(attempts, Attempt{
			Number: int(d.Number()), Outcome: Outcome(d.Number()), Start: codec.FromMicros(d.Number()),
			Duration: time.Duration(d.Number()) * time.Microsecond, Worker: string(d.Bytes(d.Number())), Error: string(d.Bytes(d.Number())),
		})
	}
	return attempts
}

// with returns the History with one more attempt, which ended for the given reason.
func (h History) with(a Attempt, reason string) History {
	if a.Outcome == 0 {
		return h
	}
	a.Worker, a.Error = clipTo(a.Worker, MaxHistoryText), clipTo(reason, MaxHistoryText)
	b, earlier := make([]byte, 0, 128), h.Attempts()
	for i := max(0, len(earlier)+1-MaxHistory); i < len(earlier); i++ {
		b = earlier[i].appendTo(b)
	}
	return History(a.appendTo(b))
}

func (a *Attempt) appendTo(b []byte) []byte {
	b = codec.AppendNumbers(b, int64(a.Number), int64(a.Outcome), int64(codec.ToMicros(a.Start)), max(0, a.Duration.Microseconds()))
	b = append(binary.AppendUvarint(b, uint64(len(a.Worker))), a.Worker...)
	return append(binary.AppendUvarint(b, uint64(len(a.Error))), a.Error...)
}

// DropHistory removes what a job only remembers of its past. A Store may do that to
// fit a change that it would otherwise have to refuse.
func (j *Job) DropHistory() { j.History, j.Finished = "", time.Time{} }
