package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

// Listen opens the sockets for an endpoint: one for each of its BindAddresses, or one
// at its path. It returns the endpoint with real values in the place of names and
// wildcards. If that takes a choice, it picks an address that is not Local.
func Listen(on Endpoint) (listeners []net.Listener, bound Endpoint, err error) {
	if path, isIPC := on.SocketPath(); isIPC {
		listeners, bound, err = listenIPC(path)
	} else {
		listeners, bound, err = listenTCP(on)
	}
	if err != nil {
		for _, l := range listeners {
			_ = l.Close() // nothing was accepted
		}
		return nil, "", ListenError(on, err)
	}
	return listeners, bound, nil
}

// ListenError says that an endpoint cannot be listened on.
func ListenError(on Endpoint, cause error) error {
	if errno, ok := errors.AsType[syscall.Errno](cause); ok {
		cause = errno // what is wrapped around it repeats the address
	}
	return fmt.Errorf("listen on %s: %w", on, cause)
}

// IsForeign reports whether a bind failed because the address is not this machine's.
// A name can have such addresses beside its good ones, such as IPv6 ones where that is off.
func IsForeign(err error) bool {
	return errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.EAFNOSUPPORT)
}

func listenTCP(on Endpoint) (listeners []net.Listener, bound Endpoint, err error) {
	addresses, err := on.BindAddresses()
	_, port := on.hostAndPort()
	for _, address := range addresses {
		var l net.Listener
		if l, err = listenAt(netip.AddrPortFrom(address.Addr(), port)); IsForeign(err) {
			continue
		} else if err != nil {
			return listeners, "", err
		}
		listeners, port = append(listeners, l), l.Addr().(*net.TCPAddr).AddrPort().Port()
		if here := Endpoint("tcp://" + netip.AddrPortFrom(address.Addr(), port).String()); bound == "" || bound.Local() && !here.Local() {
			bound = here
		}
	}
	if len(listeners) == 0 {
		return nil, "", err
	}
	return listeners, bound, nil
}

func listenAt(address netip.AddrPort) (net.Listener, error) {
	network := "tcp"
	if address.Addr().Is4() {
		network = "tcp4" // or Go would take 0.0.0.0 to include IPv6
	}
	config := net.ListenConfig{KeepAliveConfig: sockets.KeepAlive}
	config.SetMultipathTCP(false) // it lacks some of the options of TCP
	return config.Listen(context.Background(), network, address.String())
}
