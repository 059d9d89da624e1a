package index

import (
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/codec"
	"github.com/titanicmq/titanic/store/internal/record"
	"github.com/titanicmq/titanic/store/job"
)

// An Entry is the present state of one Item, with the places of its live records in
// the log. All other records with its ID are garbage.
type Entry struct {
	job.Item
	// Body is the newest record that has a body, unless the job no longer needs that.
	Body ringlog.Span
	// Note is the newest record, if that has no body. A failed attempt writes such a
	// record, so that it does not have to write the request again.
	Note ringlog.Span
}

// noEntry is absent, and is never modified.
var noEntry Entry

// Absent returns the Entry of an ID under which nothing is kept.
func Absent(id uuid.UUID) (e Entry) {
	e.ID = id
	return e
}

// After returns the Entry as it is once a record has been written at the given place.
// Writing and replaying both use it, so they cannot disagree.
func (e *Entry) After(r *record.Record, at ringlog.Span) *Entry {
	next := &Entry{Item: r.Item}
	switch r.Kind {
	case record.WithBody:
		next.Body = at
	case record.KeepBody:
		next.Body, next.Note = e.Body, at
	case record.NoBody:
		next.Note = at
	default:
		*next = Absent(r.ID)
	}
	return next
}

// Restated returns a record with the Entry's present state and no body. Writing it
// turns the old Note into garbage.
func (e *Entry) Restated() record.Record {
	if e.Body.Size == 0 {
		return record.Record{Kind: record.NoBody, Item: e.Item}
	}
	return record.Record{Kind: record.KeepBody, Item: e.Item}
}

// Lost returns a record that fails the job because its body is damaged.
func (e *Entry) Lost(now time.Time) record.Record {
	return record.Record{Kind: record.NoBody, Item: job.Item{Job: job.Lost(&e.Job, now), Schedule: e.Schedule}}
}

func (e *Entry) appendTo(b []byte) []byte {
	b = codec.AppendNumbers(b, int64(e.Body.Pos), int64(e.Body.Size), int64(e.Note.Pos), int64(e.Note.Size), int64(e.Place))
	return job.AppendFields(b, &e.Item)
}

func decodeEntry(id uuid.UUID, b []byte) (Entry, error) {
	d, e := codec.NewDecoder(b), Absent(id)
	e.Body = ringlog.Span{Pos: ringlog.Pos(d.Number()), Size: int(d.Number())}
	e.Note = ringlog.Span{Pos: ringlog.Pos(d.Number()), Size: int(d.Number())}
	e.Place = d.Number()
	d.Resume(job.DecodeFields(d.Rest(), &e.Item))
	return e, d.End()
}
