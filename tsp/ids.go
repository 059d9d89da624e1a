package tsp

import (
	"encoding/json"
	"iter"
	"slices"
)

// MaxAfter is how many jobs one job can depend on.
const MaxAfter = 20_000

// IDs is a list of jobs that cannot be modified, so that Options can be compared. The zero
// value is the empty list.
type IDs struct{ packed string }

// After returns the list of the given jobs, for Options.After.
func After(ids ...ID) IDs {
	b := make([]byte, 0, len(ids)*len(ID{}))
	for i := range ids {
		b = append(b, ids[i][:]...)
	}
	return IDs{string(b)}
}

// Len is the length of the list.
func (l IDs) Len() int { return len(l.packed) / len(ID{}) }

// All yields the jobs in order.
func (l IDs) All() iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for rest := l.packed; rest != ""; {
			var id ID
			if rest = rest[copy(id[:], rest):]; !yield(id) {
				return
			}
		}
	}
}

// MarshalJSON implements json.Marshaler.
func (l IDs) MarshalJSON() ([]byte, error) { return json.Marshal(slices.AppendSeq([]ID{}, l.All())) }

// UnmarshalJSON implements json.Unmarshaler.
func (l *IDs) UnmarshalJSON(b []byte) error {
	var ids []ID
	err := json.Unmarshal(b, &ids)
	*l = After(ids...)
	return err
}
