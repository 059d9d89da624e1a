package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/net/netutil"
)

// SocketName is the API's Unix socket in a data folder.
const SocketName = "admin.sock"

// maxSocketPath is the longest path that a socket's address holds on every system.
const maxSocketPath = 103

// withSocketPath calls use with a path to a folder's socket that is short
// enough, by way of a link if need be.
func withSocketPath[T any](dir string, use func(path string) (T, error)) (none T, err error) {
	if dir, err = filepath.Abs(dir); err != nil { // a path that starts with @ would be an abstract one
		return none, err
	}
	if path := filepath.Join(dir, SocketName); len(path) <= maxSocketPath {
		return use(path)
	}
	short, err := os.MkdirTemp("/tmp", "titanic") // TMPDIR can be long too
	if err != nil {
		return none, err
	}
	defer func() { _ = os.RemoveAll(short) }() // it holds only the link
	if err := os.Symlink(dir, filepath.Join(short, "d")); err != nil {
		return none, err
	}
	return use(filepath.Join(short, "d", SocketName))
}

// ListenSocket serves a handler on a Unix socket that only this user can open. The
// caller must hold the folder's lock.
func ListenSocket(dir string, h http.Handler) (*Listener, error) {
	// Keep the folder open, because by the time the socket is removed, its path may
	// name another server's folder.
	folder, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	listener, err := bindSocket(folder)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("listen on %s: %w", filepath.Join(dir, SocketName), err), folder.Close())
	}
	l := serve(netutil.LimitListener(listener, maxConnections), h)
	l.cleanUp = func() { _, _ = folder.Remove(SocketName), folder.Close() } // the next start removes it otherwise
	return l, nil
}

func bindSocket(folder *os.Root) (net.Listener, error) {
	if err := folder.Remove(SocketName); err != nil && !errors.Is(err, fs.ErrNotExist) { // a crash leaves one
		return nil, err
	}
	// Linux takes the file's mode from the socket, so the file is never open to other users.
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), 0o600) })
	}}
	listener, err := withSocketPath(folder.Name(), func(path string) (net.Listener, error) { return config.Listen(context.Background(), "unix", path) })
	if err != nil {
		return nil, err
	}
	listener.(*net.UnixListener).SetUnlinkOnClose(false)
	if err := folder.Chmod(SocketName, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

func dialSocket(ctx context.Context, dir string) (net.Conn, error) {
	return withSocketPath(dir, func(path string) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", path) })
}
