package ring

import (
	"errors"
	"fmt"
	"slices"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/codec"
	"github.com/titanicmq/titanic/store/internal/index"
)

// A Meta is stored with each checkpoint. It says from which log the index was made and
// how much of that it covers, and has the counts that a restart continues from.
type Meta struct {
	Log       ringlog.ID
	Covered   ringlog.Pos    // every record before it is in the index
	Last      ringlog.Record // the record that ends there, without its payload
	lastOrder uint64
	live      *liveBytes
}

// OpenIndex opens an existing index file, and returns the Meta of its last checkpoint.
func OpenIndex(folder *disk.Dir, mode index.Mode) (index.File, Meta, error) {
	file, encoded, err := index.Open(folder, mode)
	if err != nil {
		return index.File{}, Meta{}, err
	}
	m, err := decodeMeta(encoded)
	if err != nil {
		return index.File{}, Meta{}, errors.Join(fmt.Errorf("%w: %w", index.ErrDamaged, err), file.Close())
	}
	return file, m, nil
}

// LiveBytes is the size of all records that the index points to.
func (m *Meta) LiveBytes() int64 { return m.live.total }

// Matches returns index.ErrDamaged unless the index was made from this very log.
func (m *Meta) Matches(log *ringlog.Log) error {
	switch {
	case m.Log != log.ID():
		return fmt.Errorf("%w: it belongs to another log", index.ErrDamaged)
	case m.Covered < log.Tail() || m.Covered > log.End():
		return fmt.Errorf("%w: it stands at position %d, and the log runs from %d to %d", index.ErrDamaged, m.Covered, log.Tail(), log.End())
	case m.Last.Size == 0 || m.Last.Pos < log.Tail():
		return nil
	}
	last, err := log.Read(m.Last.Span)
	if _, damaged := errors.AsType[*ringlog.DamageError](err); damaged || err == nil && last.Sum != m.Last.Sum {
		return fmt.Errorf("%w: its last record is not the log's", index.ErrDamaged)
	}
	return err
}

func (m *Meta) encode() []byte {
	return m.live.appendTo(codec.AppendNumbers(slices.Clone(m.Log[:]),
		int64(m.Covered), int64(m.Last.Sum), int64(m.lastOrder), m.live.segmentSize, int64(m.Last.Pos), int64(m.Last.Size)))
}

func decodeMeta(b []byte) (m Meta, err error) {
	d := codec.NewDecoder(b)
	copy(m.Log[:], d.Bytes(uint64(len(m.Log))))
	m.Covered, m.Last.Sum, m.lastOrder = ringlog.Pos(d.Number()), uint32(d.Number()), d.Number()
	segmentSize := int64(d.Number())
	m.Last.Pos, m.Last.Size = ringlog.Pos(d.Number()), int(d.Number())
	m.live = decodeLiveBytes(&d, segmentSize)
	return m, d.End()
}
