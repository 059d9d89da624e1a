// Package record encodes the payloads of the log, which are also the content of a backup.
// A payload is:
//
//	kind, 1 | UUID, 16 | field ... | 0 | frame count | frame ...
//
// The fields are those of job.AppendFields. A frame is a length and bytes, and numbers
// are unsigned varints. Only kind WithBody has frames, and kind Forget ends after the UUID.
//
// Each record describes its job in full. So the newest one is the job's state, and any
// suffix of the log can be replayed without what came before it.
//
// Decode takes an unknown kind or field for damage. A new one may therefore be written
// only to a log whose header has a higher version; see job.Item.Format.
package record

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/codec"
	"github.com/titanicmq/titanic/store/job"
)

// A Record is one payload of the log, decoded.
type Record struct {
	Kind Kind
	job.Item
	Body [][]byte
}

// A Kind says what a Record does to its job's body.
type Kind byte

// The kinds. Their values are part of the file format.
const (
	WithBody Kind = 1 // has the request, or the reply if the job is done
	KeepBody Kind = 2 // leaves the body in an earlier record
	NoBody   Kind = 3 // the job has no body any more
	Forget   Kind = 4 // removes the job
	Filler   Kind = 5 // means nothing, and only uses up the rest of a segment
)

var kinds = [...]Kind{job.WithBody: WithBody, job.KeepBody: KeepBody, job.WithoutBody: NoBody, job.Forget: Forget}

// Of returns the Record that stores a Decision. The Effect must not be Unchanged or
// Volatile, since those are not stored.
func Of(d *job.Decision) Record { return Record{kinds[d.Effect], d.Item, d.Body} }

// AppendTo appends the encoded Record to b.
func (r *Record) AppendTo(b []byte) []byte {
	b = append(append(b, byte(r.Kind)), r.ID[:]...)
	if r.Kind == Forget {
		return b
	}
	b = job.AppendFields(b, &r.Item)
	if r.Kind == WithBody {
		b = binary.AppendUvarint(b, uint64(len(r.Body)))
		for _, frame := range r.Body {
			b = append(binary.AppendUvarint(b, uint64(len(frame))), frame...)
		}
	}
	return b
}

// Decode returns a Record whose Body shares memory with payload. It fails with
// job.ErrDamaged.
func Decode(payload []byte) (Record, error) {
	d := codec.NewDecoder(payload)
	r := Record{Kind: Kind(d.Byte())}
	if r.Kind == Filler {
		return r, nil
	}
	copy(r.ID[:], d.Bytes(uint64(len(uuid.Nil))))
	switch r.Kind {
	case Forget:
	case KeepBody, NoBody:
		d.Resume(job.DecodeFields(d.Rest(), &r.Item))
	case WithBody:
		d.Resume(job.DecodeFields(d.Rest(), &r.Item))
		for n := d.Number(); n > 0 && d.Err() == nil; n-- {
			r.Body = append(r.Body, d.Bytes(d.Number()))
		}
	default:
		d.Fail(fmt.Errorf("unknown kind %d", r.Kind))
	}
	if err := d.End(); err != nil {
		return Record{}, fmt.Errorf("%w: unreadable record: %w", job.ErrDamaged, err)
	}
	return r, nil
}

// Scan calls visit for each record of a log from a position on.
//
// If skip is nil, Scan returns an error at the first damaged or unreadable record.
// Otherwise it passes each such stretch to skip, and continues after it.
func Scan(log *ringlog.Log, from ringlog.Pos, visit func(ringlog.Record, *Record) error, skip func(*ringlog.DamageError)) error {
	for scanner := log.Scan(from); ; {
		stored, err := scanner.Next()
		if damage, ok := errors.AsType[*ringlog.DamageError](err); ok && skip != nil {
			skip(damage)
			continue
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		r, err := Decode(stored.Payload)
		if err != nil && skip != nil {
			skip(&ringlog.DamageError{What: err.Error(), From: stored.Pos, To: stored.End()})
			continue
		}
		if err == nil {
			err = visit(stored, &r)
		}
		if err != nil {
			return err
		}
	}
}
