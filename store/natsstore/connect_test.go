package natsstore

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
)

type dialerFunc func(address string) (net.Conn, error)

func (d dialerFunc) Dial(_, address string) (net.Conn, error) { return d(address) }

func failingWith(cause error) dialerFunc {
	return func(string) (net.Conn, error) { return nil, &net.OpError{Op: "dial", Net: "tcp", Err: cause} }
}

// leadingTo dials a server on loopback that does one thing with each connection, and closes it.
func leadingTo(t *testing.T, serve func(*net.TCPConn)) dialerFunc {
	listener := testkit.Must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { testkit.OK(t, listener.Close()) })
	go func() {
		for conn, err := listener.AcceptTCP(); err == nil; conn, err = listener.AcceptTCP() {
			serve(conn)
			_ = conn.Close() // the client may have left
		}
	}()
	return func(string) (net.Conn, error) { return net.Dial("tcp", listener.Addr().String()) }
}

// greeting sends a server's INFO, waits for the client's next message, and answers it.
func greeting(info, answer string) func(*net.TCPConn) {
	return func(conn *net.TCPConn) {
		_, _ = fmt.Fprintf(conn, "INFO %s\r\n", info) // the client reports what went wrong
		_, _ = conn.Read(make([]byte, 4096))
		_, _ = conn.Write([]byte(answer))
	}
}

func TestOpenWaitsOutAPassingConnectionError(t *testing.T) {
	t.Parallel() // its time goes in waiting
	shared := newConfig(1)
	for name, fail := range map[string]dialerFunc{
		"an unknown name":            failingWith(&net.DNSError{Err: "no such host", IsNotFound: true}),
		"a name server that is down": failingWith(&net.DNSError{Err: "server misbehaving", IsTemporary: true}),
		"no route":                   failingWith(os.NewSyscallError("connect", syscall.EHOSTUNREACH)),
		"no network":                 failingWith(os.NewSyscallError("connect", syscall.ENETUNREACH)),
		"a dialer's own error":       func(string) (net.Conn, error) { return nil, errors.New("the tunnel is not up") },
		"a proxy that hangs up":      leadingTo(t, func(*net.TCPConn) {}),
		"a reset":                    leadingTo(t, func(conn *net.TCPConn) { _ = conn.SetLinger(0) }),
		"an end after the greeting":  leadingTo(t, greeting("{}", "")),
		"an end in a TLS handshake":  leadingTo(t, greeting(`{"tls_required":true}`, "")),
		"too many connections":       leadingTo(t, greeting("{}", "-ERR 'maximum connections exceeded'\r\n")),
		"a slow login":               leadingTo(t, greeting("{}", "-ERR 'Authentication Timeout'\r\n")),
	} {
		t.Run(name, func(t *testing.T) {
			var dials atomic.Int64
			cfg := onlyAt(shared, cluster[0].Address)
			cfg.Options = append(cfg.Options, nats.SetCustomDialer(dialerFunc(func(address string) (net.Conn, error) {
				if dials.Add(1) == 1 {
					return fail(address)
				}
				return net.Dial("tcp", address)
			})))
			submit(t, open(t, cfg), store.Options{}, "x")
			testkit.Equal(t, dials.Load() > 1, true)
		})
	}
}

func TestOpenFailsAtOnceOnALastingConnectionError(t *testing.T) {
	// A server with no certificate ends the handshake with an alert, as one does that refuses the client's.
	alert := func(conn *net.TCPConn) {
		_, _ = conn.Write([]byte("INFO {\"tls_required\":true}\r\n")) // the client reports what went wrong
		_ = tls.Server(conn, &tls.Config{}).Handshake()
	}
	for want, c := range map[string]struct {
		dial   dialerFunc
		option nats.Option
	}{
		"Authorization Violation": {dial: leadingTo(t, greeting("{}", "-ERR 'Authorization Violation'\r\n"))},
		"remote error: tls":       {dial: leadingTo(t, alert)},
		"invalid port":            {dial: failingWith(&net.AddrError{Err: "invalid port"})},
		"no such file":            {leadingTo(t, greeting("{}", "")), nats.UserCredentials(t.TempDir() + "/missing")},
	} {
		// If Open began to wait, it would return the error of this context too.
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		cfg := onlyAt(newConfig(1), cluster[0].Address)
		if cfg.Options = append(cfg.Options, nats.SetCustomDialer(c.dial)); c.option != nil {
			cfg.Options = append(cfg.Options, c.option)
		}
		_, err := Open(ctx, cfg)
		testkit.Contains(t, fmt.Sprint(err), want)
		testkit.Equal(t, errors.Is(err, context.Canceled), false)
	}
}
