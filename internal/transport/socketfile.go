package transport

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

// HasFile reports whether the path of an ipc endpoint names a file. The others are *,
// for which Listen makes up a name, and Linux's abstract names, which begin with @.
func HasFile(path string) bool { return path != "*" && !strings.HasPrefix(path, "@") }

// CheckSocketFile returns nil if there is nothing at a path, or only a socket that
// nobody listens on any more.
func CheckSocketFile(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("the path is taken by something that is not a socket; choose another, or remove it")
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		_ = conn.Close() // nothing was written
	}
	switch {
	case err == nil || errors.Is(err, syscall.EAGAIN): // its queue of connections is full
		return syscall.EADDRINUSE
	case errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, fs.ErrNotExist):
		return nil
	}
	return err
}

// A socketFile is a listener that removes its file when it is closed.
type socketFile struct {
	*net.UnixListener
	path   string
	file   fs.FileInfo // nil for an abstract name
	folder string      // set if one was made for the file
}

func listenIPC(path string) ([]net.Listener, Endpoint, error) {
	s := &socketFile{path: path}
	if path == "*" {
		folder, err := os.MkdirTemp("", "ipc")
		if err != nil {
			return nil, "", err
		}
		s.folder, s.path = folder, filepath.Join(folder, "socket")
	}
	if err := s.listen(); err != nil {
		s.remove()
		return nil, "", err
	}
	return []net.Listener{s}, Endpoint("ipc://" + s.path), nil
}

func (s *socketFile) listen() (err error) {
	if len(s.path) >= len(syscall.RawSockaddrUnix{}.Path) {
		return syscall.ENAMETOOLONG
	}
	if HasFile(s.path) {
		// Without the lock, of two servers that start together, one could remove the other's socket.
		defer sockets.Lock(s.path + ".titanic-lock")()
		if err := CheckSocketFile(s.path); err != nil {
			return err
		}
		_ = os.Remove(s.path) // if it stays, listening fails
	}
	if s.UnixListener, err = net.ListenUnix("unix", &net.UnixAddr{Name: s.path}); err != nil {
		return err
	}
	s.SetUnlinkOnClose(false)
	if HasFile(s.path) {
		s.file, _ = os.Lstat(s.path) // at worst, the file is left behind
	}
	return nil
}

// Close removes the file first. While the socket listens, no other server replaces it.
func (s *socketFile) Close() error {
	s.remove()
	return s.UnixListener.Close()
}

// remove ignores errors, since a file that is left behind is no obstacle.
func (s *socketFile) remove() {
	if now, err := os.Lstat(s.path); err == nil && s.file != nil && os.SameFile(now, s.file) {
		_ = os.Remove(s.path)
	}
	if s.folder != "" {
		_ = os.Remove(s.folder)
	}
}
