package tsp

import (
	"context"
	"encoding/json"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/jsonobject"
	"github.com/titanicmq/titanic/internal/proto"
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
}

// A SettingsChange is an update of Settings. A field that is nil leaves its setting as
// it is.
type SettingsChange struct {
	Paused   *bool    `json:"paused,omitzero"`
	Limit    *int     `json:"limit,omitzero"`
	Rate     *float64 `json:"rate,omitzero"`
	Identify *bool    `json:"identify,omitzero"`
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
			return jsonobject.Read(value, &c.Limit, "a whole number, or 0 for none", func(n *int) bool { return *n >= 0 })
		case "rate":
			return jsonobject.Read(value, &c.Rate, "a number from 0.000001 to 1000000000, or 0 for none",
				func(r *float64) bool { return *r == 0 || *r >= 1e-6 && *r <= 1e9 })
		}
		return jsonobject.ErrUnknown
	})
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
