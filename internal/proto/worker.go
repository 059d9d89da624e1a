package proto

import (
	"strconv"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
)

// A Verdict is a frame in a worker's reply that tells Titanic what to do with the job.
type Verdict string

// The verdicts.
const (
	Succeeded Verdict = "titanic.ok"     // the other frames are the reply
	TryAgain  Verdict = "titanic.retry"  // the second frame is the reason
	GiveUp    Verdict = "titanic.fail"   // the second frame is the reason
	Snooze    Verdict = "titanic.snooze" // the second frame is a duration
	// Delay and a duration can come before TryAgain, and replace the job's backoff.
	Delay Verdict = "titanic.delay"
)

// Because returns the reply for TryAgain or GiveUp.
func (v Verdict) Because(reason string) [][]byte { return frame.Text(string(v), reason) }

// After returns the reply for Snooze or Delay. It ends as one for TryAgain does, so a server that
// knows neither retries the job, and does not take the verdict for its reply.
func (v Verdict) After(delay time.Duration, reason string) [][]byte {
	return frame.Text(string(v), delay.String(), string(TryAgain), reason)
}

// ReadVerdict splits a worker's reply into its verdict and the reply, reason or duration that
// follows it. For Delay that is the duration, TryAgain and the reason. A reply without a verdict
// counts as Succeeded. The verdict of a failure is looked for in the last frames, because a
// broker may have joined partial replies in front of it.
func ReadVerdict(reply [][]byte) (Verdict, [][]byte) {
	n := len(reply)
	if n >= 2 && string(reply[0]) == string(Succeeded) {
		return Succeeded, reply[1:]
	}
	is := func(fromEnd int, v Verdict) bool { return n >= fromEnd && string(reply[n-fromEnd]) == string(v) }
	switch {
	case is(2, TryAgain) && (is(4, Snooze) || is(4, Delay)):
		return Verdict(reply[n-4]), reply[n-3:]
	case is(2, TryAgain) || is(2, GiveUp) || is(2, Snooze):
		return Verdict(reply[n-2]), reply[n-1:]
	}
	return Succeeded, reply
}

// Escape puts Succeeded in front of a reply that ReadVerdict would otherwise mistake
// for one with a verdict.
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

// ReadIdentity splits frames that Identify made. It returns false for any others.
func ReadIdentity(frames [][]byte) (id string, attempt int, request [][]byte, ok bool) {
	if len(frames) < 4 || string(frames[0]) != identityMarker {
		return "", 0, nil, false
	}
	attempt, err := strconv.Atoi(string(frames[2]))
	return string(frames[1]), attempt, frames[3:], err == nil && attempt > 0
}
