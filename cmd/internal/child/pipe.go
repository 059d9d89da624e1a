package child

import (
	"errors"
	"io"
	"os"
	"syscall"
	"time"
)

// pipeSize is the most that a pipe can be made to hold without privileges.
const pipeSize = 1 << 20

// copyPipe copies a pipe to its end. At the pipe's deadline it takes what is
// still in it, and waits for no more.
func copyPipe(w io.Writer, pipe *os.File) {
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
