package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/google/uuid"
)

// A record is one payload in the log:
//
//	kind, 1 | UUID, 16 | field ... | 0 | frame count | frame ...
//
// Numbers are unsigned varints. A field is a tag and a number, or a tag, a
// length and text; fields that are zero are left out. A frame is a length and
// bytes. Only kind withBody has frames, and kind forget ends after the UUID.
//
// Each record describes its job in full, so the newest one is the job's state
// and any suffix of the log can be replayed without what came before it.
type record struct {
	kind kind
	Job
	settings Settings
	body     [][]byte
}

// A kind says what a record does to its job's body. The values of the first
// five are part of the file format.
type kind byte

const (
	withBody kind = 1 // has the request, or for a job that is done the reply
	keepBody kind = 2 // leaves the body in an earlier record
	noBody   kind = 3 // gives the body up
	forget   kind = 4 // removes the job
	filler   kind = 5 // means nothing; it uses up the rest of a segment

	unchanged kind = 0 // a plan that does nothing
	unlogged  kind = 6 // a plan whose effect the clock would bring about again
)

// A tag names a field. The values are part of the file format.
type tag byte

const (
	tagEnd tag = iota
	tagState
	tagOrder
	tagService
	tagCreated
	tagDigest
	tagKey
	tagPriority
	tagRunAt
	tagExpires
	tagRetain
	tagMaxAttempts
	tagTimeout
	tagAttempts
	tagTimeouts
	tagError
	tagPaused
	tagLimit
	tagRate
	tagIdentify
)

func (r *record) appendTo(b []byte) []byte {
	b = append(append(b, byte(r.kind)), r.ID[:]...)
	if r.kind == forget {
		return b
	}
	b = appendFields(b, &r.Job, r.settings)
	if r.kind == withBody {
		b = binary.AppendUvarint(b, uint64(len(r.body)))
		for _, frame := range r.body {
			b = append(binary.AppendUvarint(b, uint64(len(frame))), frame...)
		}
	}
	return b
}

// decodeRecord returns a record whose body shares memory with payload.
func decodeRecord(payload []byte) (record, error) {
	d := decoder{rest: payload}
	r := record{kind: kind(d.byte())}
	if r.kind == filler {
		return r, nil
	}
	copy(r.ID[:], d.bytes(uint64(len(uuid.Nil))))
	switch r.kind {
	case forget:
	case keepBody, noBody:
		d.fields(&r.Job, &r.settings)
	case withBody:
		d.fields(&r.Job, &r.settings)
		for n := d.number(); n > 0 && d.err == nil; n-- {
			r.body = append(r.body, d.bytes(d.number()))
		}
	default:
		d.fail(fmt.Errorf("unknown kind %d", r.kind))
	}
	if err := d.end(); err != nil {
		return record{}, fmt.Errorf("%w: unreadable record: %w", ErrDamaged, err)
	}
	return r, nil
}

func appendFields(b []byte, j *Job, s Settings) []byte {
	number := func(t tag, n uint64) {
		if n != 0 {
			b = binary.AppendUvarint(append(b, byte(t)), n)
		}
	}
	text := func(t tag, s string) {
		number(t, uint64(len(s)))
		b = append(b, s...)
	}
	flag := func(t tag, set bool) {
		if set {
			number(t, 1)
		}
	}
	number(tagState, uint64(j.State))
	number(tagOrder, j.Order)
	text(tagService, j.Service)
	number(tagCreated, toMicros(j.Created))
	number(tagDigest, j.digest)
	text(tagKey, j.Key)
	number(tagPriority, uint64(uint32(j.Priority)))
	number(tagRunAt, toMicros(j.RunAt))
	number(tagExpires, toMicros(j.Expires))
	number(tagRetain, uint64(j.Retain))
	number(tagMaxAttempts, uint64(j.MaxAttempts))
	number(tagTimeout, uint64(j.Timeout))
	number(tagAttempts, uint64(j.Attempts))
	number(tagTimeouts, uint64(j.Timeouts))
	text(tagError, j.Error)
	flag(tagPaused, s.Paused)
	number(tagLimit, uint64(s.Limit))
	number(tagRate, math.Float64bits(s.Rate))
	flag(tagIdentify, s.Identify)
	return append(b, byte(tagEnd))
}

func (d *decoder) fields(j *Job, s *Settings) {
	for t := tag(d.byte()); t != tagEnd; t = tag(d.byte()) {
		switch n := d.number(); t {
		case tagState:
			j.State = State(n)
		case tagOrder:
			j.Order = n
		case tagService:
			j.Service = string(d.bytes(n))
		case tagCreated:
			j.Created = fromMicros(n)
		case tagDigest:
			j.digest = n
		case tagKey:
			j.Key = string(d.bytes(n))
		case tagPriority:
			j.Priority = int32(n)
		case tagRunAt:
			j.RunAt = fromMicros(n)
		case tagExpires:
			j.Expires = fromMicros(n)
		case tagRetain:
			j.Retain = time.Duration(n)
		case tagMaxAttempts:
			j.MaxAttempts = int(n)
		case tagTimeout:
			j.Timeout = time.Duration(n)
		case tagAttempts:
			j.Attempts = int(n)
		case tagTimeouts:
			j.Timeouts = int(n)
		case tagError:
			j.Error = string(d.bytes(n))
		case tagPaused:
			s.Paused = n != 0
		case tagLimit:
			s.Limit = int(n)
		case tagRate:
			s.Rate = math.Float64frombits(n)
		case tagIdentify:
			s.Identify = n != 0
		default:
			d.fail(fmt.Errorf("unknown field %d", t))
		}
	}
	if j.State == absent || j.State > configured {
		d.fail(errors.New("no valid state"))
	}
}

// toMicros counts from 1970. Zero is kept for no time, so earlier times become 1.
func toMicros(t time.Time) uint64 {
	if t.IsZero() {
		return 0
	}
	return uint64(max(1, t.UnixMicro()))
}

func fromMicros(n uint64) time.Time {
	if n == 0 {
		return time.Time{}
	}
	return time.UnixMicro(int64(min(n, math.MaxInt64))).UTC()
}
