package transport

import (
	"fmt"
	"net"
	"net/netip"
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
