package zsock

import (
	"encoding/hex"
	"errors"
	"fmt"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/internal/frame"
)

// A Key is a public or secret CURVE key.
type Key [32]byte

// Z85 returns the key as certificates have it.
func (k Key) Z85() string { return zmq.Z85encode(string(k[:])) }

// ParseKey reads 40 characters of Z85.
func ParseKey(z85 string) (k Key, ok bool) {
	if len(z85) != 40 {
		return k, false
	}
	copy(k[:], zmq.Z85decode(z85)) // which does not report bad characters
	return k, k.Z85() == z85
}

// ClientKeys are what a Conn needs for CURVE.
type ClientKeys struct{ Public, Secret, Server Key }

func (k *ClientKeys) apply(z *zmq.Socket) error {
	if k == nil {
		return nil
	}
	return curveError(errors.Join(z.SetCurveServerkey(k.Server.Z85()), z.SetCurvePublickey(k.Public.Z85()), z.SetCurveSecretkey(k.Secret.Z85())))
}

func curveError(err error) error {
	if err != nil && !zmq.HasCurve() {
		return errors.New("this libzmq was built without CURVE")
	}
	return err
}

// Secure makes the Router speak only CURVE, to the keys that admit accepts. It
// must come before Bind. admit is called on a goroutine of its own.
func (r *Router) Secure(secret Key, admit func(key Key, address string) bool) (err error) {
	r.doorman, err = r.sockets.secure(r.socket, secret, admit)
	r.identify = true
	return err
}

// secure makes a socket a CURVE server, and returns the doorman who answers
// libzmq's questions on who may connect (ZAP, ZeroMQ RFC 27). Without one, CURVE
// admits any key. A Context can have one.
func (c *Context) secure(server *socket, secret Key, admit func(key Key, address string) bool) (*listener, error) {
	s, err := c.openPolled(zmq.REP)
	if err != nil {
		return nil, err
	}
	// A domain also makes libzmq refuse the old protocols that have no security.
	z := server.zmq
	err = errors.Join(s.zmq.Bind("inproc://zeromq.zap.01"), z.SetZapDomain("titanic"), z.SetCurveServer(1), z.SetCurveSecretkey(secret.Z85()))
	if err != nil {
		s.close()
		return nil, fmt.Errorf("set up CURVE: %w", curveError(err))
	}
	// A request is: version, id, domain, address, identity, mechanism, key.
	return listen(s, func(request [][]byte) error {
		verdict := frame.Text("1.0", string(request[1]), "400", "this key is not listed", "", "")
		if len(request) == 7 && string(request[5]) == "CURVE" && len(request[6]) == len(Key{}) && admit(Key(request[6]), string(request[3])) {
			verdict = frame.Text("1.0", string(request[1]), "200", "OK", hex.EncodeToString(request[6]), "")
		}
		return s.send("", verdict, false)
	}), nil
}
