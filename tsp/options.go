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

// Options control one job. Every field is optional. As JSON they are the
// options of titanic.submit.
type Options struct {
	// ID is the job's UUID. A Client chooses one if it is zero, so that its own
	// retries make no second job.
	ID ID
	// Key makes every submit with the same Key and service return the same ID,
	// while the job exists and for the server's key window after its close.
	// With another request it is rejected. At most 255 bytes of UTF-8.
	Key string
	// Delay and At hold the job back. Only one may be set.
	Delay time.Duration
	At    time.Time
	// Priority orders a service's ready jobs: higher first, then oldest first.
	Priority int32
	// MaxAttempts fails the job after so many. Default: the server's.
	MaxAttempts int
	// Timeout ends each attempt. Default: the server's, which doubles each time.
	Timeout time.Duration
	// TTL fails the job if it still waits to run that long after the submit.
	TTL time.Duration
	// Retain closes the job that long after its outcome.
	Retain time.Duration
}

// Check says what is wrong with the options, or returns nil.
func (o Options) Check() error {
	switch {
	case len(o.Key) > maxKey || !utf8.ValidString(o.Key):
		return fmt.Errorf(`option "key": want at most %d bytes of UTF-8`, maxKey)
	case o.Delay != 0 && !o.At.IsZero():
		return errors.New(`options "delay" and "at" exclude each other`)
	case o.At.UTC().Year() < 0 || o.At.UTC().Year() > 9999:
		return errors.New(`option "at": the year is out of range`)
	}
	for _, n := range []struct {
		name  string
		value int64
	}{
		{"delay", int64(o.Delay)}, {"max_attempts", int64(o.MaxAttempts)},
		{"timeout", int64(o.Timeout)}, {"ttl", int64(o.TTL)}, {"retain", int64(o.Retain)},
	} {
		if n.value < 0 {
			return fmt.Errorf("option %q: cannot be negative", n.name)
		}
	}
	return nil
}

// MarshalJSON implements json.Marshaler.
func (o Options) MarshalJSON() ([]byte, error) {
	if o == (Options{ID: o.ID}) && o.ID != (ID{}) { // most submits
		return append(hex.AppendEncode(append(make([]byte, 0, 41), `{"id":"`...), o.ID[:]), `"}`...), nil
	}
	text := func(d time.Duration) string {
		if d == 0 {
			return ""
		}
		return d.String()
	}
	return json.Marshal(struct {
		ID          ID        `json:"id,omitzero"`
		Key         string    `json:"key,omitzero"`
		Delay       string    `json:"delay,omitzero"`
		At          time.Time `json:"at,omitzero"`
		Priority    int32     `json:"priority,omitzero"`
		MaxAttempts int       `json:"max_attempts,omitzero"`
		Timeout     string    `json:"timeout,omitzero"`
		TTL         string    `json:"ttl,omitzero"`
		Retain      string    `json:"retain,omitzero"`
	}{o.ID, o.Key, text(o.Delay), o.At.UTC(), o.Priority, o.MaxAttempts, text(o.Timeout), text(o.TTL), text(o.Retain)})
}

// UnmarshalJSON implements json.Unmarshaler. It sets the options that are
// present and not null, and names any that is unknown or bad.
func (o *Options) UnmarshalJSON(b []byte) error {
	if len(b) == 41 && string(b[:7]) == `{"id":"` && string(b[39:]) == `"}` { // most submits
		if id, err := uuid.ParseBytes(b[7:39]); err == nil && id != uuid.Nil {
			o.ID = ID(id)
			return nil
		}
	}
	parsed := *o // so that o itself can stay on its owner's stack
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
