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
	// endSize is how much of stderr is kept.
	endSize = 512
	// pipeSize is the most that a pipe can be made to hold without privileges.
	pipeSize = 1 << 20
)

// An ending passes bytes on, and keeps the last few.
type ending struct {
	log  io.Writer
	last []byte
}

func (e *ending) Write(b []byte) (int, error) {
	_, _ = e.log.Write(b) // a broken log must not fail the command
	e.last = append(e.last, b...)
	e.last = e.last[max(0, len(e.last)-endSize):]
	return len(b), nil
}

func (e *ending) String() string { return strings.ToValidUTF8(string(bytes.TrimSpace(e.last)), "") }

// copyFrom copies a pipe to its end. At the pipe's deadline it takes what is
// still in it, and waits for no more.
func (e *ending) copyFrom(pipe *os.File) {
	if _, err := io.Copy(e, pipe); !errors.Is(err, os.ErrDeadlineExceeded) {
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
		_, _ = e.Write(rest[:n])
	}
}
