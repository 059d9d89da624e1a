package tsp

import (
	"context"
	"encoding/json"
	"math"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/jsonobject"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/setting"
)

// Settings control how the jobs of one service are dispatched. The server stores them
// as durably as jobs.
type Settings struct {
	// Paused stops new attempts from starting. Jobs can still be submitted.
	Paused bool `json:"paused"`
	// Limit is the most jobs that may be in flight at once. Zero means no limit.
	Limit int `json:"limit"`
	// Rate is the most attempts that may start each second. Zero means no limit.
	Rate float64 `json:"rate"`
	// Identify puts the job's UUID and attempt number in frames before each request.
	// All the service's workers must expect these frames, as those made with Handle do.
	Identify bool `json:"identify"`
	// GroupLimit is the most jobs of one group that may be in flight at once.
	GroupLimit GroupLimit `json:"group_limit,omitzero"`
	// The rest are for jobs that have no such option. Zero means the server's setting. A job
	// gets Retain when it is submitted, and the others at each attempt.
	MaxAttempts int      `json:"max_attempts,omitzero"`
	Timeout     Duration `json:"timeout,omitzero"`
	Backoff     Duration `json:"backoff,omitzero"`
	MaxBackoff  Duration `json:"max_backoff,omitzero"`
	Retain      Duration `json:"retain,omitzero"`
}

// A Duration is a time.Duration that JSON has as text, such as "1m30s".
type Duration = setting.Duration

// A GroupLimit is a number of jobs, or NoGroupLimit. Zero stands for the default of 1. Its
// method Jobs returns it as JSON has it, where 0 is no limit.
type GroupLimit = setting.GroupLimit

// NoGroupLimit lets any number of a group's jobs be in flight. Groups still take turns.
const NoGroupLimit = setting.NoGroupLimit

// A SettingsChange is an update of Settings. A field that is nil leaves its setting as
// it is.
type SettingsChange struct {
	Paused   *bool    `json:"paused,omitzero"`
	Limit    *int     `json:"limit,omitzero"`
	Rate     *float64 `json:"rate,omitzero"`
	Identify *bool    `json:"identify,omitzero"`
	// GroupLimit is a number of jobs, or 0 for no limit.
	GroupLimit *int `json:"group_limit,omitzero"`
	// Zero removes one of these.
	MaxAttempts *int      `json:"max_attempts,omitzero"`
	Timeout     *Duration `json:"timeout,omitzero"`
	Backoff     *Duration `json:"backoff,omitzero"`
	MaxBackoff  *Duration `json:"max_backoff,omitzero"`
	Retain      *Duration `json:"retain,omitzero"`
}

// UnmarshalJSON implements json.Unmarshaler. Its error names the setting that is
// unknown or invalid.
func (c *SettingsChange) UnmarshalJSON(b []byte) error {
	return jsonobject.Each(b, "setting", func(name string, value json.RawMessage) error {
		switch name {
		case "paused":
			return jsonobject.Read(value, &c.Paused, "true or false", nil)
		case "identify":
			return jsonobject.Read(value, &c.Identify, "true or false", nil)
		case "limit":
			return readCount(value, &c.Limit)
		case "group_limit":
			return jsonobject.Read(value, &c.GroupLimit, "a whole number of 31 bits, or 0 for none", func(n *int) bool { return *n >= 0 && *n <= math.MaxInt32 })
		case "max_attempts":
			return readCount(value, &c.MaxAttempts)
		case "timeout":
			return readDefault(value, &c.Timeout)
		case "backoff":
			return readDefault(value, &c.Backoff)
		case "max_backoff":
			return readDefault(value, &c.MaxBackoff)
		case "retain":
			return readDefault(value, &c.Retain)
		case "rate":
			return jsonobject.Read(value, &c.Rate, "a number from 0.000001 to 1000000000, or 0 for none",
				func(r *float64) bool { return *r == 0 || *r >= 1e-6 && *r <= 1e9 })
		}
		return jsonobject.ErrUnknown
	})
}

func readCount(value json.RawMessage, into **int) error {
	return jsonobject.Read(value, into, "a whole number, or 0 for none", func(n *int) bool { return *n >= 0 })
}

func readDefault(value json.RawMessage, into **Duration) error {
	return jsonobject.Read(value, into, `a duration such as "1.5s" or "7d", or "0" for none`, func(d *Duration) bool { return *d >= 0 })
}

// Configure changes a service's Settings, and returns them as they are after the
// change. Pass an empty change to read them.
func (c *Client) Configure(ctx context.Context, service string, change SettingsChange) (Settings, error) {
	object, err := json.Marshal(change)
	if err != nil {
		return Settings{}, &RejectedError{err.Error()}
	}
	return decodeAnswer[Settings](c.callExtension(ctx, ID{}, frame.Text(proto.Service, service, string(object))))
}
