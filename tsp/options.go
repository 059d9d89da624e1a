package tsp

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/jsonobject"
	"github.com/titanicmq/titanic/internal/timetext"
)

const maxKey = 255

// Options control one job. Every field is optional. Their JSON form is the options
// frame of titanic.submit.
type Options struct {
	// ID is the job's UUID. If it is zero, the Client chooses one before the first try,
	// so that its own retries make no second job.
	ID ID
	// Key is an idempotency key of at most 255 bytes of UTF-8. Every submit to the same
	// service with the same Key returns the same ID, while the job exists and for the
	// server's key window after it is closed. A submit with a known Key and a different
	// request is rejected.
	Key string
	// Delay and At schedule the job: it does not run until Delay has passed since the
	// submit, or until the time At. Only one of them may be set.
	Delay time.Duration
	At    time.Time
	// Priority orders the jobs of a service that are ready to run. A higher priority
	// runs first, and jobs of equal priority run in the order in which they were
	// queued.
	Priority int32
	// MaxAttempts is the number of attempts after which the job fails. Zero means the
	// service's setting, or else the server's.
	MaxAttempts int
	// Timeout is how long each attempt may take. Zero means the service's setting, or else
	// the server's timeout, which unlike those two doubles each time that it runs out.
	Timeout time.Duration
	// TTL fails the job if it is still waiting to run that long after the submit. An
	// attempt that is running then may finish.
	TTL time.Duration
	// Retain makes the server close the job that long after it is done or has failed.
	// Zero means the service's setting, or else the server's. Without either, the job is
	// kept until a client closes it.
	Retain time.Duration
	// Backoff is the pause after the first failed attempt. It doubles after each further one,
	// up to MaxBackoff. Zero means the service's setting, or else the server's. Without
	// either, Backoff is about 100 ms, and MaxBackoff is 300 times Backoff.
	Backoff, MaxBackoff time.Duration

	// After has the job wait until those jobs are done. They must exist, or be in the same batch.
	After IDs
	// Inputs appends the frames of their replies to this job's request, in the list's order.
	Inputs bool
	// IfFailed says what happens if one of them fails, or is closed before it has finished.
	IfFailed FailurePolicy
	// Group is at most 255 bytes of UTF-8. A service's jobs with the same Group start in the
	// order of their submits, and by default one at a time. Its groups take turns.
	Group string
	// Headers reach a multiplexed worker, in Attempt.Headers.
	Headers Headers
}

// A FailurePolicy says what becomes of a job when one that it depends on fails.
type FailurePolicy string

// The policies. Empty means FailIfFailed.
const (
	FailIfFailed FailurePolicy = "fail" // it fails too, and waits again if that one is retried
	RunIfFailed  FailurePolicy = "run"  // it runs all the same, once the others have ended
)

// Check returns an error that names an invalid option, or nil if all are valid.
func (o Options) Check() error {
	switch {
	case len(o.Key) > maxKey || !utf8.ValidString(o.Key):
		return fmt.Errorf(`option "key": want at most %d bytes of UTF-8`, maxKey)
	case o.Delay != 0 && !o.At.IsZero():
		return errors.New(`options "delay" and "at" exclude each other`)
	case o.At.UTC().Year() < 0 || o.At.UTC().Year() > 9999:
		return errors.New(`option "at": the year is out of range`)
	case len(o.Group) > maxKey || !utf8.ValidString(o.Group):
		return fmt.Errorf(`option "group": want at most %d bytes of UTF-8`, maxKey)
	case o.MaxBackoff > 0 && o.Backoff > o.MaxBackoff:
		return errors.New(`option "backoff" is longer than "max_backoff"`)
	case o.After.Len() > MaxAfter:
		return fmt.Errorf(`option "after": it has %d jobs, and the limit is %d; join them in stages`, o.After.Len(), MaxAfter)
	case o.IfFailed != "" && o.IfFailed != FailIfFailed && o.IfFailed != RunIfFailed:
		return errors.New(`option "if_failed": want "fail" or "run"`)
	}
	for _, n := range []struct {
		name  string
		value int64
	}{
		{"delay", int64(o.Delay)}, {"max_attempts", int64(o.MaxAttempts)},
		{"timeout", int64(o.Timeout)}, {"ttl", int64(o.TTL)}, {"retain", int64(o.Retain)},
		{"backoff", int64(o.Backoff)}, {"max_backoff", int64(o.MaxBackoff)},
	} {
		if n.value < 0 {
			return fmt.Errorf("option %q: cannot be negative", n.name)
		}
	}
	return o.Headers.check()
}

// MarshalJSON implements json.Marshaler.
func (o Options) MarshalJSON() ([]byte, error) {
	if o == (Options{ID: o.ID}) && o.ID != (ID{}) { // a fast path, since most submits have only an ID
		return append(hex.AppendEncode(append(make([]byte, 0, 41), `{"id":"`...), o.ID[:]), `"}`...), nil
	}
	text := func(d time.Duration) string {
		if d == 0 {
			return ""
		}
		return d.String()
	}
	if o.After.Len() == 0 { // these two then mean nothing
		o.Inputs, o.IfFailed = false, ""
	}
	return json.Marshal(struct {
		ID          ID            `json:"id,omitzero"`
		Key         string        `json:"key,omitzero"`
		Delay       string        `json:"delay,omitzero"`
		At          time.Time     `json:"at,omitzero"`
		Priority    int32         `json:"priority,omitzero"`
		MaxAttempts int           `json:"max_attempts,omitzero"`
		Timeout     string        `json:"timeout,omitzero"`
		TTL         string        `json:"ttl,omitzero"`
		Retain      string        `json:"retain,omitzero"`
		Backoff     string        `json:"backoff,omitzero"`
		MaxBackoff  string        `json:"max_backoff,omitzero"`
		After       IDs           `json:"after,omitzero"`
		Inputs      bool          `json:"inputs,omitzero"`
		IfFailed    FailurePolicy `json:"if_failed,omitzero"`
		Group       string        `json:"group,omitzero"`
		Headers     Headers       `json:"headers,omitzero"`
	}{
		o.ID, o.Key, text(o.Delay), o.At.UTC(), o.Priority, o.MaxAttempts, text(o.Timeout), text(o.TTL), text(o.Retain),
		text(o.Backoff), text(o.MaxBackoff), o.After, o.Inputs, o.IfFailed, o.Group, o.Headers,
	})
}

// UnmarshalJSON implements json.Unmarshaler. It sets the options that are present and
// not null, and leaves the others as they are. Its error names the option that is
// unknown or invalid.
func (o *Options) UnmarshalJSON(b []byte) error {
	if len(b) == 41 && string(b[:7]) == `{"id":"` && string(b[39:]) == `"}` { // a fast path, since most submits have only an ID
		if id, err := uuid.ParseBytes(b[7:39]); err == nil && id != uuid.Nil {
			o.ID = ID(id)
			return nil
		}
	}
	parsed := *o // a copy, so that o does not escape to the heap
	err := jsonobject.Each(b, "option", parsed.set)
	*o = parsed
	return cmp.Or(err, o.Check())
}

func (o *Options) set(name string, value json.RawMessage) error {
	switch name {
	case "id":
		return jsonobject.Read(value, &o.ID, "a UUID that is not all zeros", func(id ID) bool { return id != ID{} })
	case "key":
		return jsonobject.Read(value, &o.Key, "text that is not empty", func(key string) bool { return key != "" })
	case "at":
		return readTime(value, &o.At)
	case "priority":
		return jsonobject.Read(value, &o.Priority, "a whole number that fits in 32 bits", nil)
	case "max_attempts":
		return jsonobject.Read(value, &o.MaxAttempts, "a whole number from 1 up", func(n int) bool { return n > 0 })
	case "delay":
		return readDuration(value, &o.Delay, 0)
	case "timeout":
		return readDuration(value, &o.Timeout, 1)
	case "ttl":
		return readDuration(value, &o.TTL, 1)
	case "retain":
		return readDuration(value, &o.Retain, 1)
	case "backoff":
		return readDuration(value, &o.Backoff, 1)
	case "max_backoff":
		return readDuration(value, &o.MaxBackoff, 1)
	case "after":
		return jsonobject.Read(value, &o.After, "a list of UUIDs", nil)
	case "inputs":
		return jsonobject.Read(value, &o.Inputs, "true or false", nil)
	case "if_failed":
		return jsonobject.Read(value, &o.IfFailed, `"fail" or "run"`, func(p FailurePolicy) bool { return p != "" })
	case "group":
		return jsonobject.Read(value, &o.Group, "text that is not empty", func(group string) bool { return group != "" })
	case "headers":
		return o.Headers.UnmarshalJSON(value)
	}
	return jsonobject.ErrUnknown
}

func readDuration(value json.RawMessage, d *time.Duration, least time.Duration) error {
	return jsonobject.Read(value, new(string), `a positive duration such as "1.5s" or "7d"`, func(text string) bool {
		var err error
		*d, err = timetext.ParseDuration(text)
		return err == nil && *d >= least
	})
}

func readTime(value json.RawMessage, t *time.Time) error {
	return jsonobject.Read(value, new(string), `an RFC 3339 time such as "2030-01-02T15:04:05Z"`, func(text string) bool {
		var err error
		*t, err = timetext.ParseTime(text)
		return err == nil
	})
}
