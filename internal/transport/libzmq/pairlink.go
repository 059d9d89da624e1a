package libzmq

import (
	"errors"
	"fmt"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/transport"
)

// maxLinkFrame bounds a frame between PairLinks, handshakes included.
const maxLinkFrame = 4 << 10

// A PairLink joins the two brokers of a pair. It publishes short messages to the
// other PairLink, and receives what that one publishes. What cannot be delivered at once is lost.
type PairLink struct {
	// Bound is where it publishes.
	Bound      transport.Endpoint
	sockets    *context
	pub        *socket
	sub        *receiver
	zapHandler *receiver
}

// OpenPairLink returns a PairLink that calls hear on a goroutine of its own. With
// keys it speaks CURVE, to a PairLink that has the same.
func OpenPairLink(bind, peer transport.Endpoint, keys *transport.ClientKeys, hear func([][]byte)) (*PairLink, error) {
	sockets, err := newContext()
	if err != nil {
		return nil, err
	}
	l := &PairLink{sockets: sockets}
	if err = l.openPub(bind, keys); err == nil {
		err = l.openSub(peer, keys, hear)
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

func (l *PairLink) openPub(bind transport.Endpoint, keys *transport.ClientKeys) (err error) {
	if l.pub, err = l.sockets.open(zmq.PUB, fewFrames); err != nil {
		return err
	}
	if keys != nil {
		l.zapHandler, err = l.sockets.secure(l.pub, transport.ServerKeys{
			Secret: keys.Secret, Admit: func(key curve.Key, _ string) bool { return key == keys.Public },
		})
	}
	if err = errors.Join(err, l.pub.zmq.SetLinger(0), l.pub.zmq.SetMaxmsgsize(maxLinkFrame)); err == nil {
		l.Bound, err = l.pub.bind(bind)
	}
	return err
}

func (l *PairLink) openSub(peer transport.Endpoint, keys *transport.ClientKeys, hear func([][]byte)) error {
	s, err := l.sockets.openPolled(zmq.SUB)
	if err != nil {
		return err
	}
	if err = errors.Join(s.zmq.SetLinger(0), s.zmq.SetMaxmsgsize(maxLinkFrame), s.zmq.SetSubscribe("")); err == nil {
		err = s.connect(peer, keys, firstRedial)
	}
	if err != nil {
		s.close()
		return fmt.Errorf("connect to %s: %w", peer, err)
	}
	l.sub = startReceiver(s, func(message [][]byte) error {
		hear(message)
		return nil
	})
	return nil
}

// Publish sends a message if it can. It never waits.
func (l *PairLink) Publish(message [][]byte) {
	_ = l.pub.send("", message, false) // the peer takes a failure for silence
}

// Close returns when hear is no longer called.
func (l *PairLink) Close() {
	l.sub.stop()
	if l.pub != nil {
		l.pub.close()
	}
	l.zapHandler.stop()
	l.sockets.close()
}
