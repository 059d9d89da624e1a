//go:build !unix

package zmtp

import (
	"errors"

	"github.com/titanicmq/titanic/internal/transport"
)

func (factory) NewRouter(*transport.ServerKeys) (transport.Router, error) {
	return nil, errors.New("a broker runs only on Unix systems, such as Linux and macOS")
}
