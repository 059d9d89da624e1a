package mdp

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/choose"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// A route is how a client or a worker reaches its brokers.
type route struct {
	brokers   []transport.Endpoint // at least one, and none twice
	version   wire.Version
	transport transport.Transport
	keys      *transport.ClientKeys // nil without CURVE
}

func newRoute(brokers []string, version Version, carrier Transport, c *curve.Client) (r route, err error) {
	switch version {
	case "", V01:
	case V02:
		r.version = wire.V02
	default:
		return r, fmt.Errorf("the version of MDP must be %s or %s, not %q", V01, V02, version)
	}
	if len(brokers) == 0 {
		brokers = []string{DefaultEndpoint}
	}
	for _, broker := range brokers {
		endpoint, err := transport.ParseConnect(broker)
		if err != nil {
			return r, err
		}
		if !slices.Contains(r.brokers, endpoint) {
			r.brokers = append(r.brokers, endpoint)
		}
	}
	if c != nil {
		if c.Own.Secret == nil || c.Server == (curve.Key{}) {
			return r, errors.New("CURVE needs a secret certificate of its own, and the broker's public key")
		}
		r.keys = &transport.ClientKeys{Public: c.Own.Public, Secret: *c.Own.Secret, Server: c.Server}
	}
	r.transport, err = choose.Transport(carrier, c != nil)
	return r, err
}

// messageLimit is the limit on a message whose body may have so many bytes, or any number if that is zero.
func messageLimit(maxBody int) int {
	if maxBody == 0 || maxBody > transport.MaxMessage-transport.FramingRoom {
		return transport.MaxMessage
	}
	return maxBody + transport.FramingRoom
}

func (r *route) dialer() (transport.Dialer, error) { return r.transport.NewDialer(r.keys) }

// offer returns the Offer for one of the route's brokers.
func (r *route) offer(dialer transport.Dialer, broker transport.Endpoint, dialTime time.Duration, log *slog.Logger) multiplex.Offer {
	return multiplex.Offer{Dialer: dialer, Broker: broker, Logger: log, Version02: r.version == wire.V02, ConnectBy: time.Now().Add(dialTime)}
}

// publicError turns the errors of a connection into those of this package.
func publicError(err error) error {
	switch {
	case errors.Is(err, transport.ErrLost):
		return ErrBrokerLost
	case errors.Is(err, transport.ErrNoAnswer):
		return ErrNoBroker
	}
	return err
}
