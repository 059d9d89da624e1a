// Package broker is a Majordomo broker: MDP/0.1 (ZeroMQ RFC 7) and 0.2 (RFC 18)
// on one socket, with MMI (RFC 8). A peer that asks for it can have many requests on
// one connection, as docs/multiplexing.md specifies.
//
// It gives each request to the least recently used worker of its service, and
// to another if that worker is lost. Every queue is bounded, no peer can make
// it wait, and every message that it drops is counted.
//
// So that Titanic can run beside it, it follows these rules:
//
//   - Submits from one connection are answered in order, so that they can be pipelined.
//   - Polls from one connection go one at a time, and no faster than it reads the replies.
//   - A titanic.* request that cannot be delivered is answered with status 500.
//   - A titanic.* request that is too large is discarded, and answered with status 400.
//   - Once a service is integrated, the rest of its namespace is closed to workers.
//   - A key that is limited to some services can submit jobs only to those.
//   - A worker whose replies are verdicts of failure is slowed, while others do better.
package broker

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/embedding"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/choose"
	"github.com/titanicmq/titanic/mdp"
)

// Config configures a Broker. Every field is optional.
type Config struct {
	// Bind lists the endpoints to listen on: tcp://HOST:PORT, HOST:PORT or
	// ipc://PATH. Port 0 picks a free one. Default: mdp.DefaultEndpoint.
	Bind []string
	// Heartbeat is the interval between heartbeats. Default: mdp.DefaultHeartbeat.
	Heartbeat time.Duration
	// Expiry is how long a request is kept while its service has no worker.
	// Default: 30 seconds.
	Expiry time.Duration
	// QueueSize bounds, in bytes of memory, the requests waiting for one
	// service and the replies waiting for one slow client. All services
	// together may hold four times as much, and so may all clients. With
	// mdp.TransportGo, a service's clients are slowed down before its queue is full.
	// Default: 128 MiB.
	QueueSize int
	// MaxJoined bounds the bytes of a reply whose parts are joined, for a client
	// that speaks 0.1 or for Send. Default: 16 MiB.
	MaxJoined int
	// Pair, if set, makes this broker one of a primary and a backup.
	Pair *Pair
	// Curve, if set, encrypts all connections and admits only its keys.
	Curve *curve.Server
	// Transport carries the connections. Default: mdp.TransportGo. A Pair needs libzmq
	// for its link in any case.
	Transport mdp.Transport
	// NoMultiplex makes the broker decline to multiplex, so that all its peers speak plain MDP.
	NoMultiplex bool
	// Integrated are services that run in this process.
	Integrated map[string]Service
	// Handlers are further integrated services, whose replies can be large.
	Handlers map[string]Handler
	// Logger gets warnings, and at debug level a trace. Default: slog.Default().
	Logger *slog.Logger

	embedded
}

// embedded holds what only package server can set.
type embedded = embedding.Options

// A Broker routes requests between clients and workers.
type Broker struct {
	machine   *machine
	router    transport.Router
	pairLink  transport.PairLink // nil outside a pair
	endpoints []string
	host      *mailbox.Host
	ended     chan error // gets the outcome of the loop
}

// Listen binds the endpoints. The caller must then call Run, which releases them.
func Listen(cfg Config) (b *Broker, err error) {
	if cfg.Heartbeat < 0 || cfg.Expiry < 0 || cfg.QueueSize < 0 || cfg.MaxJoined < 0 {
		return nil, errors.New("a broker's Heartbeat, Expiry, QueueSize and MaxJoined cannot be negative")
	}
	cfg = cfg.withDefaults()
	b = &Broker{host: &mailbox.Host{}, ended: make(chan error, 1)}
	if server := embedding.Get(cfg.embedded); server != nil {
		b.host, server.Port = server.Host, &port{broker: b}
	}
	var keys *transport.ServerKeys
	if cfg.Curve != nil {
		keys = &transport.ServerKeys{Secret: *cfg.Curve.Own().Secret, Admit: b.admit}
	}
	chosen, err := choose.Transport(cfg.Transport, keys != nil)
	if err != nil {
		return nil, err
	}
	if b.router, err = chosen.NewRouter(keys); err != nil {
		return nil, err
	}
	b.machine = newMachine(cfg, b.router, b.router.Post)
	if err := b.bind(cfg); err != nil {
		b.release()
		return nil, err
	}
	return b, nil
}

func (cfg Config) withDefaults() Config {
	if len(cfg.Bind) == 0 {
		cfg.Bind = []string{mdp.DefaultEndpoint}
	}
	cfg.Heartbeat = cmp.Or(cfg.Heartbeat, mdp.DefaultHeartbeat)
	cfg.Expiry = cmp.Or(cfg.Expiry, 30*time.Second)
	cfg.QueueSize = cmp.Or(cfg.QueueSize, 128<<20)
	cfg.MaxJoined = cmp.Or(cfg.MaxJoined, 16<<20)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	return cfg
}

func (b *Broker) admit(key curve.Key, address string) bool { return b.machine.Admit(key, address) }

func (b *Broker) bind(cfg Config) error {
	for _, address := range cfg.Bind {
		endpoint, err := transport.ParseBind(address)
		if err == nil {
			endpoint, err = b.router.Bind(endpoint)
		}
		if err != nil {
			return err
		}
		cfg.warnIfExposed(endpoint)
		b.endpoints = append(b.endpoints, string(endpoint))
	}
	if cfg.Pair != nil {
		return b.openPairLink(cfg)
	}
	return nil
}

func (cfg Config) warnIfExposed(bound transport.Endpoint) {
	if cfg.Curve == nil && !bound.Local() {
		cfg.Logger.Warn("listening beyond loopback without CURVE: anyone who can reach this port can use it, "+
			"pose as a peer and read the traffic; see --curve-key", "endpoint", string(bound))
	}
}

func (b *Broker) release() {
	b.router.Close()
	if b.pairLink != nil {
		b.pairLink.Close()
	}
}

// Endpoints returns the endpoints that the Broker listens on, with their real ports.
func (b *Broker) Endpoints() []string { return b.endpoints }
