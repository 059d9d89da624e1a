package delivery

import "encoding/binary"

const (
	// LabelSize is the length of an encoded Label without Headers. Those follow, after their
	// length in four bytes. A later release may add more after them.
	LabelSize = 28
	// MaxHeaders bounds the bytes of a Label's Headers.
	MaxHeaders = 9 << 10
)

// A Label says which attempt of which job a request is. The zero Label stands for a request
// that is no job.
type Label struct {
	Job [16]byte
	// Number counts the job's attempts from 1.
	Number uint32
	// Order tells the job from a later one with the same UUID.
	Order uint64
	// Headers is the text of a JSON object of strings, or empty for none. The broker does not read
	// it. It only travels toward the worker, so compare Labels WithoutHeaders.
	Headers string
}

// WithoutHeaders returns the part of the Label that identifies the attempt.
func (l Label) WithoutHeaders() Label {
	l.Headers = ""
	return l
}

// Bytes encodes the Label.
func (l Label) Bytes() []byte {
	b := append(make([]byte, 0, LabelSize), l.Job[:]...)
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(b, l.Number), l.Order)
	if l.Headers == "" {
		return b
	}
	return append(binary.BigEndian.AppendUint32(b, uint32(len(l.Headers))), l.Headers...)
}

// ParseLabel decodes a Label. It returns false if b is too short, has no attempt's number, or has
// more than MaxHeaders. The Label shares no memory with b.
func ParseLabel(b []byte) (Label, bool) {
	if len(b) < LabelSize {
		return Label{}, false
	}
	l := Label{Job: [16]byte(b), Number: binary.BigEndian.Uint32(b[16:]), Order: binary.BigEndian.Uint64(b[20:])}
	if rest := b[LabelSize:]; len(rest) > 0 {
		if len(rest) < 4 {
			return Label{}, false
		}
		size, rest := binary.BigEndian.Uint32(rest), rest[4:]
		if size > MaxHeaders || int(size) > len(rest) {
			return Label{}, false
		}
		l.Headers = string(rest[:size])
	}
	return l, l.Number > 0
}
