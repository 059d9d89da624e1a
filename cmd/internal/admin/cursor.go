package admin

import (
	"encoding/base64"
	"encoding/json"
	"slices"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store"
)

// A cursor holds the fields that decide a job's position in a list.
type cursor struct {
	Service  string      `json:"v"`
	State    store.State `json:"s"`
	Order    uint64      `json:"o"`
	ID       uuid.UUID   `json:"i"`
	Priority int32       `json:"p,omitzero"`
	Attempts int         `json:"a,omitzero"`
	Place    uint64      `json:"q,omitzero"`
}

func cursorAt(j *store.Job) string {
	text, _ := json.Marshal(cursor{j.Service, j.State, j.Order, j.ID, j.Priority, j.Attempts, j.Place}) // it has only plain fields
	return base64.RawURLEncoding.EncodeToString(text)
}

func parseCursor(text string) (*store.Job, error) {
	var c cursor
	b, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || json.Unmarshal(b, &c) != nil || !slices.Contains(listOrder, c.State) {
		return nil, badRequest(`"after" must be the "next" of an earlier page`)
	}
	return &store.Job{
		Ref: store.Ref{ID: c.ID, Order: c.Order}, Service: c.Service, State: c.State, Attempts: c.Attempts, Place: c.Place,
		Options: store.Options{Priority: c.Priority},
	}, nil
}
