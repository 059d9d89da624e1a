package testkit

import (
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"sync"
	"syscall"
)

// claims holds a UDP socket for each port that was given out, which reserves the port's
// number among all test processes. Without this reference, the garbage collector would
// close the sockets.
var claims struct {
	sync.Mutex
	sockets []net.PacketConn
}

// FreeAddress returns a loopback HOST:PORT that nothing listens on. It stays free
// while its owner restarts: the port lies below those that the system gives to
// outgoing connections, and no other call returns it, in any process, while this
// one lives. The tests of several packages run at once.
func FreeAddress() string {
	claims.Lock()
	defer claims.Unlock()
	for range 1000 {
		port := 10000 + rand.IntN(20000)
		address := net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
		if claim, err := net.ListenPacket("udp", address); err == nil {
			if claims.sockets = append(claims.sockets, claim); canBind(port) {
				return address
			}
		}
	}
	panic("no free port")
}

// canBind reports whether the TCP port is free. It binds the port but does not listen
// on it, because a child process that is being started holds a copy of the socket until
// its exec, and would keep listening meanwhile.
func canBind(port int) bool {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	socket := Must(syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0))
	defer func() { _ = syscall.Close(socket) }() // nothing was written
	return syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1) == nil &&
		syscall.Bind(socket, &syscall.SockaddrInet4{Port: port, Addr: [4]byte{127, 0, 0, 1}}) == nil
}

// FreeEndpoint is FreeAddress for ZeroMQ.
func FreeEndpoint() string { return "tcp://" + FreeAddress() }

// Descriptors counts this process's open file descriptors, except for those that
// FreeAddress holds.
func Descriptors() int {
	claims.Lock()
	defer claims.Unlock()
	return len(Must(os.ReadDir("/dev/fd"))) - len(claims.sockets)
}
