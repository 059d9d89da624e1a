package admin

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"
)

const (
	// MinToken is the length of the shortest token.
	MinToken       = 16
	maxConnections = 256
	// closeTimeout is how long requests in progress get when a Listener closes.
	closeTimeout = 300 * time.Millisecond
)

// ErrNeedsToken is the error for listening beyond loopback without one.
var ErrNeedsToken = errors.New("HTTP beyond loopback needs a token")

// HTTPConfig describes a TCP port. Only Address is required.
type HTTPConfig struct {
	Address, Token    string
	CertFile, KeyFile string
}

// A Listener serves a handler until it is closed.
type Listener struct {
	// URL is the address of a TCP port. It is empty for a Unix socket.
	URL     string
	server  *http.Server
	cleanUp func()
}

// ListenHTTP serves a handler on a TCP port.
func ListenHTTP(cfg HTTPConfig, h http.Handler) (*Listener, error) {
	address, err := net.ResolveTCPAddr("tcp", cfg.Address)
	if err != nil {
		return nil, fmt.Errorf("listen for HTTP: %w", err)
	}
	if !address.IP.IsLoopback() && cfg.Token == "" {
		return nil, ErrNeedsToken
	}
	var certificates []tls.Certificate
	if cfg.CertFile != "" {
		certificate, err := tls.LoadX509KeyPair(cfg.CertFile, cfg.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("read the TLS certificate: %w", err)
		}
		certificates = append(certificates, certificate)
	} else if !address.IP.IsLoopback() {
		slog.Warn("serving HTTP beyond loopback without TLS: the token and the jobs can be read on the way; see --http-cert")
	}
	tcp, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("listen for HTTP: %w", err)
	}
	listener, scheme := netutil.LimitListener(tcp, maxConnections), "http"
	if certificates != nil {
		listener, scheme = tls.NewListener(listener, &tls.Config{Certificates: certificates}), "https"
	}
	l := serve(listener, withAccessControl(h, cfg.Token))
	l.URL = scheme + "://" + tcp.Addr().String()
	return l, nil
}

func serve(listener net.Listener, h http.Handler) *Listener {
	s := &http.Server{
		Handler: h, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 30 * time.Second, WriteTimeout: 2 * time.Minute,
		IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10, ErrorLog: slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug),
	}
	go func() {
		if err := s.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			slog.Error("HTTP has stopped", "address", listener.Addr().String(), "error", err)
		}
	}()
	return &Listener{server: s, cleanUp: func() {}}
}

// Close stops serving, after a short wait for the requests in progress. It does nothing
// if l is nil.
func (l *Listener) Close() {
	if l == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if l.server.Shutdown(ctx) != nil {
		_ = l.server.Close() // the listener is closed already
	}
	l.cleanUp()
}
