// Package choose picks the transport for a broker, a client or a worker.
package choose

import (
	"fmt"

	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/libzmq"
	"github.com/titanicmq/titanic/internal/transport/zmtp"
)

// The names of the transports.
const (
	Go     = "go"
	Libzmq = "libzmq"
)

// Transport returns the one that has a name, or by default the one in Go. CURVE is always
// carried by libzmq. It fails if that is needed, and this program was built without it.
func Transport[Name ~string](name Name, withCurve bool) (transport.Transport, error) {
	switch {
	case name != "" && name != Go && name != Libzmq:
		return nil, fmt.Errorf("the transport must be %s or %s, not %q", Go, Libzmq, string(name))
	case withCurve:
		return libzmq.Transport, libzmq.Needed("CURVE")
	case name == Libzmq:
		return libzmq.Transport, libzmq.Needed("the transport that was asked for")
	}
	return zmtp.Transport, nil
}
