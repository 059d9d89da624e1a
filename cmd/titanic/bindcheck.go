package main

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp"
)

// checkBinding finds the usual reasons why the embedded broker will not be able to
// listen. The broker itself needs an open store, and no store should be made for a
// server that cannot start.
//
// It never listens. A waiting client would connect, send its request, and lose it.
func checkBinding(addresses []string) error {
	if len(addresses) == 0 {
		addresses = []string{mdp.DefaultEndpoint}
	}
	var taken []netip.AddrPort
	for _, address := range addresses {
		endpoint, err := transport.ParseBind(address)
		if err != nil {
			return err
		}
		if path, isIPC := strings.CutPrefix(string(endpoint), "ipc://"); isIPC {
			err = checkSocketPath(path)
		} else if at, known := fixedAddress(endpoint); known && slices.Contains(taken, at) {
			err = unix.EADDRINUSE
		} else if known {
			taken, err = append(taken, at), bindWithoutListening(at)
		}
		if err != nil {
			return fmt.Errorf("listen on %s: %w", endpoint, err)
		}
	}
	return nil
}

func checkSocketPath(path string) error {
	if path == "*" || strings.HasPrefix(path, "@") { // libzmq's choice, or an abstract name
		return nil
	}
	return unix.Access(filepath.Dir(path), unix.W_OK|unix.X_OK)
}

// fixedAddress returns false for a wildcard port, and for the name of an interface.
func fixedAddress(endpoint transport.Endpoint) (netip.AddrPort, bool) {
	host, port, _ := net.SplitHostPort(strings.TrimPrefix(string(endpoint), "tcp://")) // it has been parsed
	switch host {
	case "*":
		host = "0.0.0.0"
	case "localhost":
		host = "127.0.0.1"
	}
	ip, badHost := netip.ParseAddr(host)
	number, badPort := strconv.ParseUint(port, 10, 16)
	return netip.AddrPortFrom(ip, uint16(number)), badHost == nil && badPort == nil && number != 0 && ip.Zone() == ""
}

func bindWithoutListening(at netip.AddrPort) error {
	family, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Port: int(at.Port()), Addr: at.Addr().As16()})
	if at.Addr().Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Port: int(at.Port()), Addr: at.Addr().As4()}
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }() // nothing was written
	// As for the real socket, connections of an earlier server that are winding down are no obstacle.
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
		return err
	}
	return unix.Bind(fd, address)
}
