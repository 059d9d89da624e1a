package zsock

import (
	"encoding/hex"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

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

// A doorman answers libzmq's questions on who may connect (ZAP, ZeroMQ RFC 27).
// Without one, CURVE admits any key.
type doorman struct {
	*polled
	admit    func(key Key, address string) bool
	stopping atomic.Bool
	stopped  chan struct{}
}

// Secure makes the Router speak only CURVE, to the keys that admit accepts. It
// must come before Bind. admit is called on a goroutine of its own.
func (r *Router) Secure(secret Key, admit func(key Key, address string) bool) error {
	s, err := r.sockets.openPolled(zmq.REP)
	if err != nil {
		return err
	}
	// A domain also makes libzmq refuse the old protocols that have no security.
	err = errors.Join(s.zmq.Bind("inproc://zeromq.zap.01"), r.zmq.SetZapDomain("titanic"), r.zmq.SetCurveServer(1), r.zmq.SetCurveSecretkey(secret.Z85()))
	if err != nil {
		s.close()
		return fmt.Errorf("set up CURVE: %w", curveError(err))
	}
	r.doorman, r.identify = &doorman{polled: s, admit: admit, stopped: make(chan struct{})}, true
	go r.doorman.run()
	return nil
}

// run can fail only with the socket. libzmq then admits nobody.
func (d *doorman) run() {
	defer close(d.stopped)
	for !d.stopping.Load() {
		request, err := d.receiveOne()
		if request != nil {
			err = d.send("", d.verdict(request), false)
		} else if err == nil {
			err = d.wait(time.Time{}, readable)
		}
		if err != nil {
			return
		}
	}
}

// verdict answers: version, request id, domain, address, identity, mechanism, key.
func (d *doorman) verdict(request [][]byte) [][]byte {
	id := string(request[1])
	if len(request) == 7 && string(request[5]) == "CURVE" && len(request[6]) == len(Key{}) && d.admit(Key(request[6]), string(request[3])) {
		return frame.Text("1.0", id, "200", "OK", hex.EncodeToString(request[6]), "")
	}
	return frame.Text("1.0", id, "400", "this key is not listed", "", "")
}

func (d *doorman) stop() {
	d.stopping.Store(true)
	d.Wake()
	<-d.stopped
	d.close()
}
