//go:build cgo && !nolibzmq && unix

package libzmq

import (
	stdcontext "context"
	"errors"
	"sync"
	"time"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

const (
	// maxLinkFrame bounds a frame between pairLinks, handshakes included.
	maxLinkFrame = 4 << 10
	// subscribeTime is how long one socket has to connect. libzmq never tries again once
	// a handshake has been refused, as it is while only one of the two has CURVE.
	subscribeTime = 2 * time.Second
)

// A pairLink is a PUB socket and a SUB socket. It implements transport.PairLink.
type pairLink struct {
	bound       transport.Endpoint
	sockets     *context
	pub         *socket
	zapHandler  *receiver
	unsubscribe stdcontext.CancelFunc
	subscribing sync.WaitGroup
}

// OpenPairLink returns a PairLink that calls hear on a goroutine of its own. With
// keys it speaks CURVE, to a PairLink that has the same.
func OpenPairLink(bind, peer transport.Endpoint, keys *transport.ClientKeys, hear func([][]byte)) (transport.PairLink, error) {
	c, err := newContext()
	if err != nil {
		return nil, err
	}
	ctx, cancel := stdcontext.WithCancel(stdcontext.Background())
	l := &pairLink{sockets: c, unsubscribe: cancel}
	subscribe := func() (*conn, error) { return dialer{c, keys}.dial(zmq.SUB, peer, setUpSub) }
	var first *conn
	if err = l.openPub(bind, keys); err == nil {
		first, err = subscribe()
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	l.subscribing.Go(func() {
		listen(ctx, first, hear)
		for backoff.Sleep(ctx, sockets.Redial.First) {
			if sub, err := subscribe(); err == nil { // or the peer is reported as silent
				listen(ctx, sub, hear)
			}
		}
	})
	return l, nil
}

func (l *pairLink) openPub(bind transport.Endpoint, keys *transport.ClientKeys) (err error) {
	if l.pub, err = l.sockets.open(zmq.PUB, fewFrames); err != nil {
		return err
	}
	if keys != nil {
		l.zapHandler, err = l.sockets.secure(l.pub, transport.ServerKeys{
			Secret: keys.Secret, Admit: func(key curve.Key, _ string) bool { return key == keys.Public },
		})
	}
	z := l.pub.zmq
	if err = errors.Join(err, z.SetLinger(0), z.SetMaxmsgsize(maxLinkFrame), z.SetTcpMaxrt(sockets.UnacknowledgedLimit)); err == nil {
		l.bound, err = l.pub.bind(bind)
	}
	return err
}

func setUpSub(z *zmq.Socket) error {
	return errors.Join(z.SetMaxmsgsize(maxLinkFrame), z.SetSubscribe(""))
}

// listen returns when a subscription has failed or ended, or ctx has.
func listen(ctx stdcontext.Context, sub *conn, hear func([][]byte)) {
	defer sub.Abort()
	defer stdcontext.AfterFunc(ctx, sub.Interrupt)()
	err := sub.AwaitConnection(time.Now().Add(subscribeTime), ctx.Err)
	for err == nil && ctx.Err() == nil {
		var message [][]byte
		if message, err = sub.Receive(time.Time{}); message != nil {
			hear(message)
		}
	}
}

func (l *pairLink) Bound() transport.Endpoint { return l.bound }

func (l *pairLink) Publish(message [][]byte) {
	_ = l.pub.send("", message, false) // the peer takes a failure for silence
}

func (l *pairLink) Close() {
	l.unsubscribe()
	l.subscribing.Wait()
	if l.pub != nil {
		l.pub.close()
	}
	l.zapHandler.stop()
	l.sockets.close()
}
