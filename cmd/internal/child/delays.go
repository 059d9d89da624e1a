package child

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/internal/timetext"
)

// Delays are what a command has asked for on file descriptor 3. Of each kind, the last line counts.
type Delays struct {
	// Snooze and RetryAfter are nil unless it wrote "snooze DURATION" or "retry-after DURATION".
	Snooze, RetryAfter *time.Duration
	// Err describes the first such line that had no valid duration.
	Err error
}

// read takes a line that begins with word. It returns false if that asks for no delay.
func (d *Delays) read(word, rest []byte) bool {
	var into **time.Duration
	switch string(word) {
	case "snooze":
		into = &d.Snooze
	case "retry-after":
		into = &d.RetryAfter
	default:
		return false
	}
	text := string(bytes.TrimSpace(rest))
	if delay, err := timetext.ParseDuration(text); err == nil && delay >= 0 {
		*into = &delay
	} else {
		d.Err = cmp.Or(d.Err, fmt.Errorf("%s on file descriptor 3 needs a duration such as 30s, 1h30m or 7d, not %.64q", word, text))
	}
	return true
}
