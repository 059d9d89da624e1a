package delivery

import "encoding/binary"

// LabelSize is the length of an encoded Label. A later release may add to its end.
const LabelSize = 28

// A Label says which attempt of which job a request is. The zero Label stands for a request
// that is no job.
type Label struct {
	Job [16]byte
	// Number counts the job's attempts from 1.
	Number uint32
	// Order tells the job from a later one with the same UUID.
	Order uint64
}

// Bytes encodes the Label.
func (l Label) Bytes() []byte {
	b := append(make([]byte, 0, LabelSize), l.Job[:]...)
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(b, l.Number), l.Order)
}

// ParseLabel decodes a Label. It returns false if b is too short, or has no attempt's number.
func ParseLabel(b []byte) (Label, bool) {
	if len(b) < LabelSize {
		return Label{}, false
	}
	l := Label{[16]byte(b), binary.BigEndian.Uint32(b[16:]), binary.BigEndian.Uint64(b[20:])}
	return l, l.Number > 0
}
