package ringlog

import (
	"encoding/binary"
	"hash/crc32"
)

// The format version covers the payloads too. The versions so far differ only in those.
const (
	// Version is the format version of a new log. Log.Raise changes it.
	Version = 1
	// MaxVersion is the highest that this package reads and writes.
	MaxVersion = 2
)

const (
	fileMagic  = "TITANLOG"
	labelMagic = "TSEG"

	headerSize    = 80
	headerSpacing = 4096
	labelSize     = 64

	// Overhead is what a record takes in the log beyond its payload.
	Overhead = 32
	// MaxPayload is the size of the largest payload.
	MaxPayload = 1 << 30

	minSlotSize = 2 * headerSpacing
	maxSlotSize = 1 << 20
	// MinSize is the size of the smallest file.
	MinSize = 16 * minSlotSize
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

// An ID is the random identity of one log.
type ID [16]byte

// A header describes the file.
type header struct {
	version    uint32
	id         ID
	generation uint64 // the copy with the higher one is current
	slotSize   int64
	slots      int64 // not counting the room of the headers
	epoch      uint32
	clean      bool // the log was closed, and has not been opened since
	epochStart Pos
	tail       Pos
	synced     Pos
}

func (h header) encode() []byte {
	b := le.AppendUint32([]byte(fileMagic), h.version)
	b = le.AppendUint32(b, 0)
	b = append(b, h.id[:]...)
	b = le.AppendUint64(b, h.generation)
	b = le.AppendUint32(b, uint32(h.slotSize))
	b = le.AppendUint32(b, uint32(h.slots))
	b = le.AppendUint32(b, h.epoch)
	b = le.AppendUint32(b, 0)
	if h.clean {
		b[52] = 1
	}
	b = le.AppendUint64(b, uint64(h.epochStart))
	b = le.AppendUint64(b, uint64(h.tail))
	b = le.AppendUint64(b, uint64(h.synced))
	le.PutUint32(b[12:], headerSum(b))
	return b
}

func headerSum(b []byte) uint32 {
	return crc32.Update(checksum(b[:12]), castagnoli, b[16:headerSize])
}

// decodeHeader returns the version of any intact header, else zero. Every
// version keeps the magic, the version and the checksum of 80 bytes in place.
func decodeHeader(b []byte) (h header, version uint32) {
	if string(b[:8]) != fileMagic || le.Uint32(b[12:]) != headerSum(b) {
		return header{}, 0
	}
	h = header{
		version:    le.Uint32(b[8:]),
		id:         ID(b[16:32]),
		generation: le.Uint64(b[32:]),
		slotSize:   int64(le.Uint32(b[40:])),
		slots:      int64(le.Uint32(b[44:])),
		epoch:      le.Uint32(b[48:]),
		clean:      b[52] == 1,
		epochStart: Pos(le.Uint64(b[56:])),
		tail:       Pos(le.Uint64(b[64:])),
		synced:     Pos(le.Uint64(b[72:])),
	}
	if h.version <= MaxVersion && (!validSlotSize(h.slotSize) || h.tail < 0 || h.synced < h.tail ||
		int64(h.synced-h.tail) > h.slots*h.slotSize) {
		return header{}, 0
	}
	return h, h.version
}

func validSlotSize(n int64) bool { return n >= minSlotSize && n <= maxSlotSize && n&(n-1) == 0 }

// A label says which segment a slot holds. It repeats enough of the file
// header for a salvage to do without that.
type label struct {
	id       ID
	segment  int64
	tail     Pos // when the segment was begun
	slotSize int64
	epoch    uint32
}

// newer orders labels. One segment can have labels of two epochs, because
// erasing those of an abandoned segment may be lost to a failed sync.
func (l label) newer(than label) bool {
	return l.segment > than.segment || l.segment == than.segment && l.epoch > than.epoch
}

func (l label) encode() []byte {
	b := make([]byte, labelSize)
	copy(b, labelMagic)
	copy(b[8:], l.id[:])
	le.PutUint64(b[24:], uint64(l.segment))
	le.PutUint64(b[32:], uint64(l.tail))
	le.PutUint32(b[40:], uint32(l.slotSize))
	le.PutUint32(b[44:], l.epoch)
	le.PutUint32(b[4:], checksum(b[8:]))
	return b
}

func decodeLabel(b []byte) (label, bool) {
	l := label{
		id:       ID(b[8:24]),
		segment:  int64(le.Uint64(b[24:])),
		tail:     Pos(le.Uint64(b[32:])),
		slotSize: int64(le.Uint32(b[40:])),
		epoch:    le.Uint32(b[44:]),
	}
	intact := string(b[:4]) == labelMagic && le.Uint32(b[4:]) == checksum(b[8:labelSize])
	return l, intact && validSlotSize(l.slotSize) && l.tail >= 0
}

// A recordHeader precedes each payload.
type recordHeader struct {
	sum        uint32 // of the log's identity and the fields below
	payloadSum uint32
	pos        Pos
	synced     Pos
	epoch      uint32
	length     int
}

// appendTo fills in h.sum. seed is the checksum of the log's identity.
func (h *recordHeader) appendTo(b []byte, seed uint32) []byte {
	start := len(b)
	b = le.AppendUint32(b, 0)
	b = le.AppendUint32(b, h.payloadSum)
	b = le.AppendUint64(b, uint64(h.pos))
	b = le.AppendUint64(b, uint64(h.synced))
	b = le.AppendUint32(b, h.epoch)
	b = le.AppendUint32(b, uint32(h.length))
	h.sum = crc32.Update(seed, castagnoli, b[start+4:])
	le.PutUint32(b[start:], h.sum)
	return b
}

// decodeRecordHeader accepts only a header that this log wrote at pos.
func decodeRecordHeader(b []byte, seed uint32, pos Pos) (recordHeader, bool) {
	if Pos(le.Uint64(b[8:])) != pos || le.Uint32(b) != crc32.Update(seed, castagnoli, b[4:Overhead]) {
		return recordHeader{}, false
	}
	h := recordHeader{
		sum:        le.Uint32(b),
		payloadSum: le.Uint32(b[4:]),
		pos:        pos,
		synced:     Pos(le.Uint64(b[16:])),
		epoch:      le.Uint32(b[24:]),
		length:     int(le.Uint32(b[28:])),
	}
	return h, h.length <= MaxPayload && h.synced <= pos
}

func (h *recordHeader) span() Span { return Span{h.pos, Overhead + h.length} }
