//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"encoding/hex"
	"errors"
	"fmt"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
)

// useKeys makes a socket a CURVE client, unless keys is nil.
func (s *socket) useKeys(keys *transport.ClientKeys) error {
	if keys == nil {
		return nil
	}
	z := s.zmq
	return curveError(errors.Join(z.SetCurveServerkey(keys.Server.Z85()), z.SetCurvePublickey(keys.Public.Z85()), z.SetCurveSecretkey(keys.Secret.Z85())))
}

func curveError(err error) error {
	if err != nil && !zmq.HasCurve() {
		return errors.New("this libzmq was built without CURVE")
	}
	return err
}

// secure makes a socket a CURVE server, and must come before it is bound. It returns
// the ZAP handler (ZeroMQ RFC 27), which tells libzmq who may connect. Without
// one, CURVE admits any key. A context can have only one.
func (c *context) secure(server *socket, keys transport.ServerKeys) (*receiver, error) {
	s, err := c.openPolled(zmq.REP)
	if err != nil {
		return nil, err
	}
	// A domain also makes libzmq refuse the old protocols that have no security.
	z := server.zmq
	err = errors.Join(s.zmq.Bind("inproc://zeromq.zap.01"), z.SetZapDomain("titanic"), z.SetCurveServer(1), z.SetCurveSecretkey(keys.Secret.Z85()))
	if err != nil {
		s.close()
		return nil, fmt.Errorf("set up CURVE: %w", curveError(err))
	}
	// A request is: version, id, domain, address, identity, mechanism, key.
	return startReceiver(s, func(request [][]byte) error {
		verdict := frame.Text("1.0", string(request[1]), "400", "this key is not listed", "", "")
		hasKey := len(request) == 7 && string(request[5]) == "CURVE" && len(request[6]) == len(curve.Key{})
		if hasKey && keys.Admit(curve.Key(request[6]), string(request[3])) {
			verdict = frame.Text("1.0", string(request[1]), "200", "OK", hex.EncodeToString(request[6]), "")
		}
		return s.send("", verdict, false)
	}), nil
}
