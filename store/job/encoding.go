package job

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/titanicmq/titanic/store/internal/codec"
)

// An encoded Item is its UUID, its fields, and a zero byte. A field is one byte that
// says which it is, and then an unsigned varint. For text that number is the length,
// and the bytes follow. Fields whose value is zero are left out.
//
// Every Store keeps Items in this form, and so do backups. A decoder rejects a field
// that it does not know, so a new field needs a new format version in each of them.

// AppendBinary encodes an Item that exists, without its Node and Place. Every later
// release reads the result.
func (i *Item) AppendBinary(b []byte) ([]byte, error) {
	return AppendFields(append(b, i.ID[:]...), i), nil
}

// UnmarshalBinary fails with ErrDamaged unless b is from AppendBinary.
func (i *Item) UnmarshalBinary(b []byte) error {
	d := codec.NewDecoder(b)
	*i = Item{}
	copy(i.ID[:], d.Bytes(uint64(len(i.ID))))
	d.Resume(DecodeFields(d.Rest(), i))
	if err := d.End(); err != nil {
		return fmt.Errorf("%w: unreadable item: %w", ErrDamaged, err)
	}
	return nil
}

// A field identifies one value of an encoded Item. The numbers are part of the stored
// formats.
type field byte

const (
	fieldEnd field = iota
	fieldState
	fieldOrder
	fieldService
	fieldCreated
	fieldDigest
	fieldKey
	fieldPriority
	fieldRunAt
	fieldExpires
	fieldRetain
	fieldMaxAttempts
	fieldTimeout
	fieldAttempts
	fieldTimeouts
	fieldError
	fieldPaused
	fieldLimit
	fieldRate
	fieldIdentify

	// Those of format version 2.
	fieldFinished
	fieldHistory
	fieldBackoff
	fieldMaxBackoff
	fieldHeaders
	fieldGroup
	fieldAfter
	fieldFlags
	fieldGroupLimit
	fieldDefaultMaxAttempts
	fieldDefaultTimeout
	fieldDefaultBackoff
	fieldDefaultMaxBackoff
	fieldDefaultRetain
	fieldSchedule
)

// Format returns the lowest format version that has all the Item's fields: 1 or 2.
func (i *Item) Format() uint32 {
	if i.Finished.IsZero() && i.History == "" && !i.usesOptionsOfFormat2() {
		return 1
	}
	return 2
}

func (i *Item) usesOptionsOfFormat2() bool {
	s := &i.Settings
	return i.Backoff != 0 || i.MaxBackoff != 0 || i.Headers != "" || i.Group != "" || i.After != "" || i.Schedule != nil ||
		i.Inputs || i.RunIfFailed || i.Needed || i.ReplyNeeded || i.Released || i.Blocked ||
		s.GroupLimit != 0 || s.MaxAttempts != 0 || s.Timeout != 0 || s.Backoff != 0 || s.MaxBackoff != 0 || s.Retain != 0
}

// flags are the values of fieldFlags, from its lowest bit up.
func (j *Job) flags() [6]*bool {
	return [...]*bool{&j.Inputs, &j.RunIfFailed, &j.Needed, &j.Released, &j.Blocked, &j.ReplyNeeded}
}

// AppendFields is Item.AppendBinary without the UUID, for a Store that keeps that
// elsewhere.
func AppendFields(b []byte, item *Item) []byte {
	j, s := &item.Job, &item.Settings
	number := func(f field, n uint64) {
		if n != 0 {
			b = binary.AppendUvarint(append(b, byte(f)), n)
		}
	}
	text := func(f field, s string) {
		number(f, uint64(len(s)))
		b = append(b, s...)
	}
	flag := func(f field, set bool) {
		if set {
			number(f, 1)
		}
	}
	number(fieldState, uint64(j.State))
	number(fieldOrder, j.Order)
	text(fieldService, j.Service)
	number(fieldCreated, codec.ToMicros(j.Created))
	number(fieldDigest, j.digest)
	text(fieldKey, j.Key)
	number(fieldPriority, uint64(uint32(j.Priority)))
	number(fieldRunAt, codec.ToMicros(j.RunAt))
	number(fieldExpires, codec.ToMicros(j.Expires))
	number(fieldRetain, uint64(j.Retain))
	number(fieldMaxAttempts, uint64(j.MaxAttempts))
	number(fieldTimeout, uint64(j.Timeout))
	number(fieldAttempts, uint64(j.Attempts))
	number(fieldTimeouts, uint64(j.Timeouts))
	text(fieldError, j.Error)
	flag(fieldPaused, s.Paused)
	number(fieldLimit, uint64(s.Limit))
	number(fieldRate, math.Float64bits(s.Rate))
	flag(fieldIdentify, s.Identify)
	number(fieldFinished, codec.ToMicros(j.Finished))
	text(fieldHistory, string(j.History))
	if !item.usesOptionsOfFormat2() {
		return append(b, byte(fieldEnd))
	}
	number(fieldBackoff, uint64(j.Backoff))
	number(fieldMaxBackoff, uint64(j.MaxBackoff))
	text(fieldHeaders, j.Headers)
	text(fieldGroup, j.Group)
	text(fieldAfter, string(j.After))
	var flags uint64
	for bit, set := range j.flags() {
		if *set {
			flags |= 1 << bit
		}
	}
	number(fieldFlags, flags)
	number(fieldGroupLimit, uint64(s.GroupLimit))
	number(fieldDefaultMaxAttempts, uint64(s.MaxAttempts))
	number(fieldDefaultTimeout, uint64(s.Timeout))
	number(fieldDefaultBackoff, uint64(s.Backoff))
	number(fieldDefaultMaxBackoff, uint64(s.MaxBackoff))
	number(fieldDefaultRetain, uint64(s.Retain))
	if item.Schedule != nil {
		text(fieldSchedule, item.Schedule.encode())
	}
	return append(b, byte(fieldEnd))
}

// DecodeFields reads what AppendFields wrote into item, and returns the bytes that follow
// it.
func DecodeFields(b []byte, item *Item) (rest []byte, err error) {
	d, j, s := codec.NewDecoder(b), &item.Job, &item.Settings
	for f := field(d.Byte()); f != fieldEnd; f = field(d.Byte()) {
		switch n := d.Number(); f {
		case fieldState:
			j.State = State(n)
		case fieldOrder:
			j.Order = n
		case fieldService:
			j.Service = string(d.Bytes(n))
		case fieldCreated:
			j.Created = codec.FromMicros(n)
		case fieldDigest:
			j.digest = n
		case fieldKey:
			j.Key = string(d.Bytes(n))
		case fieldPriority:
			j.Priority = int32(n)
		case fieldRunAt:
			j.RunAt = codec.FromMicros(n)
		case fieldExpires:
			j.Expires = codec.FromMicros(n)
		case fieldRetain:
			j.Retain = time.Duration(n)
		case fieldMaxAttempts:
			j.MaxAttempts = int(n)
		case fieldTimeout:
			j.Timeout = time.Duration(n)
		case fieldAttempts:
			j.Attempts = int(n)
		case fieldTimeouts:
			j.Timeouts = int(n)
		case fieldError:
			j.Error = string(d.Bytes(n))
		case fieldPaused:
			s.Paused = n != 0
		case fieldLimit:
			s.Limit = int(n)
		case fieldRate:
			s.Rate = math.Float64frombits(n)
		case fieldIdentify:
			s.Identify = n != 0
		default:
			decodeFieldOfFormat2(&d, f, n, item)
		}
	}
	if j.State == absent || j.State > recurring || (j.State == recurring) != (item.Schedule != nil) {
		d.Fail(errors.New("no valid state"))
	}
	return d.Rest(), d.Err()
}

// decodeFieldOfFormat2 reads a field whose number, n, has been read.
func decodeFieldOfFormat2(d *codec.Decoder, f field, n uint64, item *Item) {
	switch j, s := &item.Job, &item.Settings; f {
	case fieldFinished:
		j.Finished = codec.FromMicros(n)
	case fieldHistory:
		j.History = History(d.Bytes(n))
	case fieldBackoff:
		j.Backoff = time.Duration(n)
	case fieldMaxBackoff:
		j.MaxBackoff = time.Duration(n)
	case fieldHeaders:
		j.Headers = string(d.Bytes(n))
	case fieldGroup:
		j.Group = string(d.Bytes(n))
	case fieldAfter:
		j.After = IDs(d.Bytes(n))
	case fieldFlags:
		for bit, set := range j.flags() {
			*set = n&(1<<bit) != 0
		}
	case fieldGroupLimit:
		s.GroupLimit = GroupLimit(n)
	case fieldDefaultMaxAttempts:
		s.MaxAttempts = int(n)
	case fieldDefaultTimeout:
		s.Timeout = Duration(n)
	case fieldDefaultBackoff:
		s.Backoff = Duration(n)
	case fieldDefaultMaxBackoff:
		s.MaxBackoff = Duration(n)
	case fieldDefaultRetain:
		s.Retain = Duration(n)
	case fieldSchedule:
		var err error
		if item.Schedule, err = decodeSchedule(d.Bytes(n), j.Service); err != nil {
			d.Fail(err)
		}
	default:
		d.Fail(fmt.Errorf("unknown field %d", f))
	}
}
