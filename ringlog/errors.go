package ringlog

import (
	"errors"
	"fmt"
)

// Errors that leave the log usable, to be tested with errors.Is.
var (
	// ErrFull means that a record does not fit until space is released or added.
	ErrFull = errors.New("the log is full")
	// ErrNoSpace means that the file system has no room for a larger file.
	ErrNoSpace = errors.New("the file system is full")
	// ErrReleased means that a record lies before the tail.
	ErrReleased = errors.New("the record was released")
)

// A DamageError is bad data, as opposed to failed I/O.
type DamageError struct {
	// What describes the damage.
	What string
	// From and To bound the stretch of the stream that cannot be read. They
	// are equal when the damage lies outside the records.
	From, To Pos
	// Remains is the payload as found, when only its checksum was wrong. It
	// can hint at what was lost, and must not be trusted.
	Remains []byte
	// Spare is set when the other copy of a header or label is intact.
	Spare bool
}

func (e *DamageError) Error() string {
	if e.From == e.To {
		return "damage: " + e.What
	}
	return fmt.Sprintf("damage: %s, log positions %d to %d", e.What, e.From, e.To)
}

// A VersionError refuses a log that a later release wrote.
type VersionError struct{ Found uint32 }

func (e *VersionError) Error() string {
	return fmt.Sprintf("the log has format version %d, and this release reads only up to %d: use a newer release", e.Found, MaxVersion)
}
