package job

import (
	"iter"

	"github.com/google/uuid"
)

const idSize = len(uuid.Nil)

// IDs is a list of UUIDs. It is their bytes in a row, so that a Job can be compared.
type IDs string

// IDsOf returns the list of the given UUIDs.
func IDsOf(ids ...uuid.UUID) IDs {
	b := make([]byte, 0, len(ids)*idSize)
	for i := range ids {
		b = append(b, ids[i][:]...)
	}
	return IDs(b)
}

// Len is the number of UUIDs.
func (l IDs) Len() int { return len(l) / idSize }

// At returns the UUID at a position, counted from 0.
func (l IDs) At(i int) (id uuid.UUID) {
	copy(id[:], l[i*idSize:])
	return id
}

// All yields the UUIDs in order.
func (l IDs) All() iter.Seq[uuid.UUID] {
	return func(yield func(uuid.UUID) bool) {
		for i := range l.Len() {
			if !yield(l.At(i)) {
				return
			}
		}
	}
}
