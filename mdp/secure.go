package mdp

import (
	"errors"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/zsock"
)

// clientKeys returns nil for no CURVE.
func clientKeys(c *curve.Client) (*zsock.ClientKeys, error) {
	if c == nil {
		return nil, nil
	}
	if c.Own.Secret == nil || c.Server == (curve.Key{}) {
		return nil, errors.New("CURVE needs a secret certificate of its own, and the broker's public key")
	}
	return &zsock.ClientKeys{Public: c.Own.Public, Secret: *c.Own.Secret, Server: c.Server}, nil
}
