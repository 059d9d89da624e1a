package main

import (
	"cmp"
	"net/netip"
	"path/filepath"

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
	taken := map[netip.AddrPort]bool{}
	for _, address := range addresses {
		endpoint, err := transport.ParseBind(address)
		if err != nil {
			return err
		}
		if path, isIPC := endpoint.SocketPath(); isIPC {
			err = checkSocketPath(path)
		} else {
			err = checkAddresses(endpoint, taken)
		}
		if err != nil {
			return transport.ListenError(endpoint, err)
		}
	}
	return nil
}

func checkSocketPath(path string) error {
	if !transport.HasFile(path) {
		return nil
	}
	return cmp.Or(unix.Access(filepath.Dir(path), unix.W_OK|unix.X_OK), transport.CheckSocketFile(path))
}

// checkAddresses adds those of an endpoint to the ones that are taken.
func checkAddresses(endpoint transport.Endpoint, taken map[netip.AddrPort]bool) error {
	addresses, err := endpoint.BindAddresses()
	usable := false
	for _, at := range addresses {
		if taken[at] && at.Port() != 0 {
			return unix.EADDRINUSE
		}
		taken[at] = true
		if at.Addr().Zone() != "" { // it is left to the broker
			usable = true
		} else if err = bindWithoutListening(at); err == nil {
			usable = true
		} else if !transport.IsForeign(err) {
			return err
		}
	}
	if usable {
		return nil
	}
	return err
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
