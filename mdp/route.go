package mdp

import (
	"errors"
	"fmt"
	"slices"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/libzmq"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// A route is how a client or a worker reaches its brokers.
type route struct {
	brokers []transport.Endpoint // at least one, and none twice
	version wire.Version
	keys    *transport.ClientKeys // nil without CURVE
}

func newRoute(brokers []string, version Version, c *curve.Client) (r route, err error) {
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
	return r, nil
}

func (r *route) dialer() (transport.Dialer, error) { return libzmq.Transport.NewDialer(r.keys) }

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
