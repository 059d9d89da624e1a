package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/ringlog"
)

// An entry is what the records of one job come to. Those at body and note are
// live; all its others are garbage.
type entry struct {
	Job
	settings Settings
	body     ringlog.Span // the newest record with a body, if that is still wanted
	note     ringlog.Span // the newest record, if it has no body
}

// after returns the entry as a record at the given place leaves it. Writing
// and replaying both come through here.
func (e *entry) after(r *record, at ringlog.Span) entry {
	next := entry{Job: r.Job, settings: r.settings}
	switch r.kind {
	case withBody:
		next.body = at
	case keepBody:
		next.body, next.note = e.body, at
	case noBody:
		next.note = at
	case unlogged:
		next.body, next.note = e.body, e.note
	default:
		return absentEntry(r.ID)
	}
	return next
}

func absentEntry(id uuid.UUID) entry { return entry{Job: Job{Ref: Ref{ID: id}}} }

func compareIDs(a, b *uuid.UUID) int {
	if order := cmp.Compare(binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(b[:])); order != 0 {
		return order
	}
	return bytes.Compare(a[8:], b[8:])
}

// visible reports whether clients can see the entry as a job.
func (e *entry) visible() bool { return e.State.visible() }

func (e *entry) awaits(r Ref) bool { return e.State.Pending() && e.Ref == r }

func (e *entry) noteBesideBody() int64 {
	if e.body.Size == 0 {
		return 0
	}
	return int64(e.note.Size)
}

// restated returns a record that makes the entry's note garbage.
func (e *entry) restated() record {
	r := record{kind: keepBody, Job: e.Job, settings: e.settings}
	if e.body.Size == 0 {
		r.kind = noBody
	}
	return r
}

// lost returns a record that fails the job for want of its body.
func (e *entry) lost(now time.Time) record {
	r := record{kind: noBody, Job: e.ended(Failed, now)}
	r.Error = "its stored data was damaged"
	return r
}

func (e *entry) appendTo(b []byte) []byte {
	b = binary.AppendUvarint(appendSpan(appendSpan(b, e.body), e.note), e.Place)
	return appendFields(b, &e.Job, e.settings)
}

func decodeEntry(id uuid.UUID, b []byte) (entry, error) {
	d, e := decoder{rest: b}, absentEntry(id)
	e.body, e.note, e.Place = d.span(), d.span(), d.number()
	d.fields(&e.Job, &e.settings)
	return e, d.end()
}

// Listings are sorted keys under which an entry can be found besides its ID.
const (
	readyListing = "r" // service, priority from high to low, place
	stateListing = "s" // service, state, 1 if scheduled and not attempted or else 0, order; of ready jobs only the retries
	alarmListing = "t" // time, order
	keyListing   = "k" // service, key
)

// listingKeys are the keys of one entry, with "" in place of those it lacks.
type listingKeys [4]string

func (e *entry) listings() (keys listingKeys) {
	if e.State == Ready {
		keys[0] = readyKey(&e.Job)
	}
	if e.State != absent && e.State != configured && (e.State != Ready || e.Attempts > 0) {
		keys[3] = stateKey(e.Service, e.State, &e.Job)
	}
	if !e.Alarm().IsZero() {
		keys[1] = alarmKey(&e.Job)
	}
	if e.Key != "" {
		keys[2] = servicePrefix(keyListing, e.Service) + e.Key
	}
	return keys
}

func servicePrefix(listing, service string) string {
	return listing + string([]byte{byte(len(service))}) + service
}

func readyKey(j *Job) string {
	b := append(append(make([]byte, 0, 64), readyListing[0], byte(len(j.Service))), j.Service...)
	b = binary.BigEndian.AppendUint32(b, uint32(math.MaxInt32-int64(j.Priority)))
	return string(binary.BigEndian.AppendUint64(b, j.place()))
}

func statePrefix(service string, state State) string {
	return servicePrefix(stateListing, service) + string([]byte{byte(state)})
}

func stateKey(service string, state State, j *Job) string {
	var b [9]byte
	if state == Scheduled && j.Attempts == 0 {
		b[0] = 1
	}
	binary.BigEndian.PutUint64(b[1:], j.Order)
	return statePrefix(service, state) + string(b[:])
}

func alarmKey(j *Job) string {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:], toMicros(j.Alarm()))
	binary.BigEndian.PutUint64(b[8:], j.Order)
	return alarmListing + string(b[:])
}
