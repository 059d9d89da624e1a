package child

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"syscall"
	"time"
)

const (
	// tailSize is how much of stderr is kept.
	tailSize = 512
	// pipeSize is the most that a pipe can be made to hold without privileges.
	pipeSize = 1 << 20
)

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

// copyFrom copies a pipe to its end. At the pipe's deadline it takes what is
// still in it, and waits for no more.
func (w *tailWriter) copyFrom(pipe *os.File) {
	if _, err := io.Copy(w, pipe); !errors.Is(err, os.ErrDeadlineExceeded) {
		return
	}
	raw, err := pipe.SyscallConn()
	if err != nil || pipe.SetReadDeadline(time.Time{}) != nil {
		return
	}
	rest, n := make([]byte, pipeSize), 0
	_ = raw.Read(func(fd uintptr) bool {
		n, _ = syscall.Read(int(fd), rest) // fails at once if the pipe is empty
		return true
	})
	if n > 0 {
		_, _ = w.Write(rest[:n])
	}
}
