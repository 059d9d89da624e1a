package natsstore

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"time"
	"unique"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/store/job"
)

// A kind is the token of a subject that says what its message is.
type kind string

const (
	itemKind  kind = "item"
	keyKind   kind = "key"
	nodeKind  kind = "node"
	probeKind kind = "probe"
)

const (
	itemHeader  = "Titanic-Item"
	leaseHeader = "Titanic-Lease"
	afterHeader = "Titanic-After"
	wasHeader   = "Titanic-Was"
	jobHeader   = "Titanic-Job"   // of a key
	aliveHeader = "Titanic-Alive" // of a heartbeat
)

const (
	// maxMessage is the most that JetStream's file store takes.
	maxMessage = 32 << 20
	// headerRoom holds the largest headers that a job can come to have, apart from its History
	// and what extraSize counts.
	headerRoom = 4 << 10
	// maxAfterInHeader is the size of the longest After that stays in a header. JetStream takes
	// 64 KiB of those.
	maxAfterInHeader = 4 << 10
	// framingRoom is what Open allows for the lengths of a body's frames.
	framingRoom = 60 << 10
)

// An itemMessage is one message of an item's subject, without its data. Once it is in the
// index, only seenInPass changes.
type itemMessage struct {
	job.Item           // with only an ID, for a tombstone or no message
	seq         uint64 // zero for no message
	leaseHolder string // the node that leased the job, even if it is dead
	was         string // of a tombstone: the job that was closed, encoded
	size        int32  // of the encoded body; zero without a body
	seenInPass  uint32 // the last pass over the stream that met it
}

// emptyMessage returns a tombstone, or with a seq of zero stands for no message.
func emptyMessage(id uuid.UUID, seq uint64) *itemMessage {
	s := &itemMessage{seq: seq}
	s.ID = id
	return s
}

func encodeItem(item *job.Item) string {
	b, _ := item.AppendBinary(make([]byte, 0, 128)) // it never fails
	return base64.RawStdEncoding.EncodeToString(b)
}

func decodeItem(text string) (item job.Item, ok bool) {
	b, err := base64.RawStdEncoding.DecodeString(text)
	ok = err == nil && item.UnmarshalBinary(b) == nil
	return item, ok
}

// spilled returns the part of the Item that is too long for a header, and goes before the body.
func (s *itemMessage) spilled() job.IDs {
	if len(s.After) <= maxAfterInHeader {
		return ""
	}
	return s.After
}

func (s *itemMessage) header() nats.Header {
	h := nats.Header{}
	if item := s.Item; s.Exists() {
		if s.spilled() != "" {
			item.After = ""
			h.Set(afterHeader, strconv.Itoa(len(s.After)))
		}
		h.Set(itemHeader, encodeItem(&item))
	}
	if s.leaseHolder != "" {
		h.Set(leaseHeader, s.leaseHolder)
	}
	if s.was != "" {
		h.Set(wasHeader, s.was)
	}
	return h
}

// decodeItemMessage takes the size of the data, which m may lack unless it has an afterHeader.
func decodeItemMessage(id uuid.UUID, m *jetstream.RawStreamMsg, size int) (*itemMessage, error) {
	s, text := emptyMessage(id, m.Sequence), m.Header.Get(itemHeader)
	if text == "" && size == 0 {
		s.was = m.Header.Get(wasHeader)
		return s, nil
	}
	var ok bool
	s.Item, ok = decodeItem(text)
	spilled, err := strconv.Atoi(cmp.Or(m.Header.Get(afterHeader), "0"))
	if !ok || s.ID != id || err != nil || spilled != 0 && (spilled <= maxAfterInHeader || spilled > len(m.Data)) {
		return nil, fmt.Errorf("%w: message %d is not one of Titanic's", job.ErrDamaged, m.Sequence)
	}
	if spilled > 0 {
		s.After = job.IDs(m.Data[:spilled])
	}
	s.Service = unique.Make(s.Service).Value()
	s.leaseHolder, s.size = unique.Make(m.Header.Get(leaseHeader)).Value(), int32(size-spilled)
	return s, nil
}

// expiring has JetStream remove a message after a while.
func expiring(h nats.Header, life time.Duration) nats.Header {
	h.Set(jetstream.MsgTTLHeader, strconv.Itoa(int(life.Seconds())))
	return h
}

func token(id uuid.UUID) string { return hex.EncodeToString(id[:]) }

func encodeBody(body [][]byte) []byte {
	b := binary.AppendUvarint(make([]byte, 0, frame.Size(body)+4*len(body)+4), uint64(len(body)))
	for _, f := range body {
		b = append(binary.AppendUvarint(b, uint64(len(f))), f...)
	}
	return b
}

// decodeBody returns frames that share memory with data.
func decodeBody(data []byte) ([][]byte, error) {
	number := func() (int, bool) {
		n, width := binary.Uvarint(data)
		data = data[max(width, 0):]
		return int(n), width > 0 && n <= uint64(len(data))
	}
	body := [][]byte{}
	count, ok := number()
	for ok && len(body) < count {
		var size int
		if size, ok = number(); ok {
			body, data = append(body, data[:size:size]), data[size:]
		}
	}
	if !ok || len(data) > 0 {
		return nil, fmt.Errorf("%w: a body is missing or unreadable", job.ErrDamaged)
	}
	return body, nil
}
