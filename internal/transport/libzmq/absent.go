//go:build !cgo || nolibzmq || !unix

package libzmq

import (
	"fmt"

	"github.com/titanicmq/titanic/internal/transport"
)

// Needed returns an error which says that something needs libzmq, and how to get it.
func Needed(what string) error {
	return fmt.Errorf("%s needs libzmq, which this program was built without: build it on Unix with CGO_ENABLED=1 and without the tag nolibzmq", what)
}

func (factory) NewRouter(*transport.ServerKeys) (transport.Router, error) {
	return nil, Needed("this transport")
}

func (factory) NewDialer(*transport.ClientKeys) (transport.Dialer, error) {
	return nil, Needed("this transport")
}

// OpenPairLink fails in this build.
func OpenPairLink(_, _ transport.Endpoint, _ *transport.ClientKeys, _ func([][]byte)) (transport.PairLink, error) {
	return nil, Needed("a pair of brokers")
}
