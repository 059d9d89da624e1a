package job

import (
	"errors"
	"fmt"
)

// Errors of a Store, to be tested with errors.Is.
var (
	ErrUnknown  = errors.New("unknown job")
	ErrFull     = errors.New("store full")
	ErrTooLarge = errors.New("too large for the store")
	ErrConflict = errors.New("conflict")
	ErrDamaged  = errors.New("stored data is damaged")
	ErrClosed   = errors.New("the store is closed")
	// ErrUnavailable is temporary. A change that fails with it may have been made, or may
	// still be made later.
	ErrUnavailable = errors.New("the store is not available")
)

// IsRefusal reports whether the error of a Result means that the Store has declined that one
// Change, and goes on with others.
func IsRefusal(err error) bool {
	return errors.Is(err, ErrUnknown) || errors.Is(err, ErrConflict) || errors.Is(err, ErrFull) || errors.Is(err, ErrTooLarge)
}

// A LargeReplyError means that a reply is over the limit given to ReplyUpTo. Size is the
// smallest limit with which it can be read.
type LargeReplyError struct{ Size int }

func (e *LargeReplyError) Error() string { return fmt.Sprintf("the reply takes %d bytes", e.Size) }
