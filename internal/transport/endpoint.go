package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// An Endpoint is a checked ZeroMQ address.
type Endpoint string

// ParseBind reads an address to listen on: tcp://HOST:PORT, HOST:PORT or
// ipc://PATH. The host may be * for all interfaces, the port * or 0 for a free one.
func ParseBind(s string) (Endpoint, error) { return parseEndpoint(s, true) }

// ParseConnect reads an address to connect to, which has no wildcards.
func ParseConnect(s string) (Endpoint, error) { return parseEndpoint(s, false) }

func parseEndpoint(s string, wildcards bool) (Endpoint, error) {
	bad := func(why string) (Endpoint, error) {
		return "", fmt.Errorf("endpoint %q %s: use tcp://HOST:PORT, HOST:PORT or ipc://PATH", s, why)
	}
	scheme, address, found := strings.Cut(s, "://")
	if !found {
		scheme, address = "tcp", s
	}
	switch {
	case strings.ContainsFunc(s, unicode.IsControl):
		return bad("has a control character")
	case scheme == "ipc" && address == "":
		return bad("has no path")
	case scheme == "ipc":
		return Endpoint(s), nil
	case scheme != "tcp":
		return bad("has an unsupported transport")
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil || host == "" || strings.Contains(host, " ") {
		return bad("lacks a host or a port")
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil && port != "*" {
		return bad("has a bad port")
	}
	if !wildcards && (host == "*" || number == 0) {
		return bad("is a wildcard, which cannot be connected to")
	}
	return Endpoint("tcp://" + address), nil
}

// Local reports whether only this machine can connect to an endpoint that Bind returned.
func (e Endpoint) Local() bool {
	address, isTCP := strings.CutPrefix(string(e), "tcp://")
	bound, err := netip.ParseAddrPort(address)
	return !isTCP || err == nil && bound.Addr().IsLoopback()
}

// SocketPath returns the path of an ipc endpoint, and false for a TCP one.
func (e Endpoint) SocketPath() (string, bool) { return strings.CutPrefix(string(e), "ipc://") }

// hostAndPort takes a TCP endpoint apart. A wildcard port is zero.
func (e Endpoint) hostAndPort() (string, uint16) {
	host, port, _ := net.SplitHostPort(strings.TrimPrefix(string(e), "tcp://")) // it has been checked
	number, _ := strconv.ParseUint(port, 10, 16)
	return host, uint16(number)
}

// ConnectAddresses returns the addresses of a TCP endpoint's host, those of IPv4 first.
func (e Endpoint) ConnectAddresses(ctx context.Context) ([]netip.AddrPort, error) {
	host, port := e.hostAndPort()
	if literal, err := netip.ParseAddr(host); err == nil {
		return withPort([]netip.Addr{literal}, port), nil
	}
	found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	return withPort(found, port), err
}

// BindAddresses is ConnectAddresses for listening. The host may also be *, which is
// all interfaces on IPv4, or the name of an interface, which is its first address.
// localhost is only 127.0.0.1.
func (e Endpoint) BindAddresses() ([]netip.AddrPort, error) {
	host, port := e.hostAndPort()
	switch host {
	case "*":
		return withPort([]netip.Addr{netip.IPv4Unspecified()}, port), nil
	case "localhost": // so that [::1] can be bound beside it
		return withPort([]netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1})}, port), nil
	}
	device, err := net.InterfaceByName(host)
	if err != nil {
		return e.ConnectAddresses(context.Background())
	}
	assigned, err := device.Addrs()
	var found []netip.Addr
	for _, a := range assigned {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			found = append(found, withZone(prefix.Addr(), host))
		}
	}
	if len(found) == 0 {
		return nil, cmp.Or(err, errors.New("the interface has no address"))
	}
	return withPort(found, port)[:1], nil
}

func withZone(a netip.Addr, device string) netip.Addr {
	if a.IsLinkLocalUnicast() {
		return a.WithZone(device)
	}
	return a
}

func withPort(addresses []netip.Addr, port uint16) (all []netip.AddrPort) {
	for _, a := range addresses {
		if at := netip.AddrPortFrom(a.Unmap(), port); !slices.Contains(all, at) {
			all = append(all, at)
		}
	}
	slices.SortStableFunc(all, func(a, b netip.AddrPort) int { return a.Addr().BitLen() - b.Addr().BitLen() })
	return all
}
