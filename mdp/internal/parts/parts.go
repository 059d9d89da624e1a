// Package parts puts a reply together from its parts, whatever protocol carried them.
package parts

import (
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
)

// ErrTooLarge means that a reply is too large, or that its parts are together.
var ErrTooLarge = delivery.ErrTooLarge

// Padded returns body, or one empty frame if it has none.
func Padded(body [][]byte) [][]byte {
	if len(body) == 0 {
		return [][]byte{{}}
	}
	return body
}

// Joined is the parts of a reply as one: the frames of each in turn.
type Joined struct {
	Frames [][]byte
	size   int
	// Over means that the limit was passed. Frames is then empty, and stays so.
	Over bool
}

// Add appends a part, within a limit in bytes.
func (j *Joined) Add(part [][]byte, limit int) {
	j.Frames, j.size = append(j.Frames, part...), j.size+frame.Size(part)
	if j.Over = j.Over || j.size > limit || len(j.Frames) > frame.MaxCount; j.Over {
		j.Frames = nil
	}
}

// Finish adds the final part. One that is the whole reply passes as it is.
func (j *Joined) Finish(final [][]byte, limit int) {
	if j.Frames == nil && !j.Over {
		j.Frames = final
	} else {
		j.Add(final, limit)
	}
}
