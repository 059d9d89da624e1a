package child

import (
	"bytes"
	"io"
	"strings"
)

// tailSize is how much of stderr is kept.
const tailSize = 512

// A tailWriter copies what is written to a log, and keeps the last tailSize bytes.
type tailWriter struct {
	log  io.Writer
	last []byte
}

func (w *tailWriter) Write(b []byte) (int, error) {
	_, _ = w.log.Write(b) // a broken log must not fail the command
	w.last = append(w.last, b...)
	w.last = w.last[max(0, len(w.last)-tailSize):]
	return len(b), nil
}

func (w *tailWriter) String() string { return strings.ToValidUTF8(string(bytes.TrimSpace(w.last)), "") }
