package proto

import (
	"strconv"

	"github.com/titanicmq/titanic/internal/frame"
)

// A Verdict is the first frame of a reply with which a worker steers its job.
type Verdict string

// The verdicts.
const (
	Succeeded Verdict = "titanic.ok"    // the other frames are the reply
	TryAgain  Verdict = "titanic.retry" // the second frame is the reason
	GiveUp    Verdict = "titanic.fail"  // the second frame is the reason
)

// Because returns the reply for TryAgain or GiveUp.
func (v Verdict) Because(reason string) [][]byte { return frame.Text(string(v), reason) }

// ReadVerdict splits a worker's reply. One that has no verdict has Succeeded. A
// failure is read from the end, since partial replies can have been joined before it.
func ReadVerdict(reply [][]byte) (Verdict, [][]byte) {
	n := len(reply)
	if n >= 2 && string(reply[0]) == string(Succeeded) {
		return Succeeded, reply[1:]
	}
	if n >= 2 && (string(reply[n-2]) == string(TryAgain) || string(reply[n-2]) == string(GiveUp)) {
		return Verdict(reply[n-2]), reply[n-1:]
	}
	return Succeeded, reply
}

// Escape returns a reply that ReadVerdict will give back as it is.
func Escape(reply [][]byte) [][]byte {
	if _, content := ReadVerdict(reply); len(content) == len(reply) {
		return reply
	}
	return append(frame.Text(string(Succeeded)), reply...)
}

const identityMarker = "titanic.job"

// Identify puts a job's UUID and attempt number before its request.
func Identify(id string, attempt int, request [][]byte) [][]byte {
	return append(frame.Text(identityMarker, id, strconv.Itoa(attempt)), request...)
}

// ReadIdentity undoes Identify, or reports false.
func ReadIdentity(frames [][]byte) (id string, attempt int, request [][]byte, ok bool) {
	if len(frames) < 4 || string(frames[0]) != identityMarker {
		return "", 0, nil, false
	}
	attempt, err := strconv.Atoi(string(frames[2]))
	return string(frames[1]), attempt, frames[3:], err == nil && attempt > 0
}
