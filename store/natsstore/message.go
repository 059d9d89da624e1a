package natsstore

import (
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
	wasHeader   = "Titanic-Was"
	jobHeader   = "Titanic-Job"   // of a key
	aliveHeader = "Titanic-Alive" // of a heartbeat
)

const (
	// maxMessage is the most that JetStream's file store takes.
	maxMessage = 32 << 20
	// headerRoom holds the largest headers that a job can come to have.
	headerRoom = 4 << 10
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
	size        int32  // of the data; zero without a body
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

func (s *itemMessage) header() nats.Header {
	h := nats.Header{}
	if s.Exists() {
		h.Set(itemHeader, encodeItem(&s.Item))
	}
	if s.leaseHolder != "" {
		h.Set(leaseHeader, s.leaseHolder)
	}
	if s.was != "" {
		h.Set(wasHeader, s.was)
	}
	return h
}

func decodeItemMessage(id uuid.UUID, seq uint64, h nats.Header, size int) (*itemMessage, error) {
	s, text := emptyMessage(id, seq), h.Get(itemHeader)
	if text == "" && size == 0 {
		s.was = h.Get(wasHeader)
		return s, nil
	}
	var ok bool
	if s.Item, ok = decodeItem(text); !ok || s.ID != id {
		return nil, fmt.Errorf("%w: message %d is not one of Titanic's", job.ErrDamaged, seq)
	}
	s.Service = unique.Make(s.Service).Value()
	s.leaseHolder, s.size = unique.Make(h.Get(leaseHeader)).Value(), int32(size)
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
