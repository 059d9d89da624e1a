package zsock

import (
	"errors"
	"fmt"

	zmq "github.com/pebbe/zmq4"
)

// maxNews bounds a frame between Beacons, handshakes included.
const maxNews = 4 << 10

// A Beacon publishes short messages to one other Beacon, and hears those of it.
// What cannot be delivered at once is lost.
type Beacon struct {
	// Bound is where it publishes.
	Bound   Endpoint
	sockets *Context
	pub     *socket
	sub     *listener
	doorman *listener
}

// OpenBeacon returns a Beacon that calls hear on a goroutine of its own. With
// keys it speaks CURVE, to a Beacon that has the same.
func OpenBeacon(bind, peer Endpoint, keys *ClientKeys, hear func([][]byte)) (*Beacon, error) {
	sockets, err := NewContext()
	if err != nil {
		return nil, err
	}
	b := &Beacon{sockets: sockets}
	if err = b.openPub(bind, keys); err == nil {
		err = b.openSub(peer, keys, hear)
	}
	if err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

func (b *Beacon) openPub(bind Endpoint, keys *ClientKeys) (err error) {
	if b.pub, err = b.sockets.open(zmq.PUB, fewFrames); err != nil {
		return err
	}
	if keys != nil {
		b.doorman, err = b.sockets.secure(b.pub, keys.Secret, func(key Key, _ string) bool { return key == keys.Public })
	}
	if err = errors.Join(err, b.pub.zmq.SetLinger(0), b.pub.zmq.SetMaxmsgsize(maxNews)); err == nil {
		b.Bound, err = b.pub.bind(bind)
	}
	return err
}

func (b *Beacon) openSub(peer Endpoint, keys *ClientKeys, hear func([][]byte)) error {
	s, err := b.sockets.openPolled(zmq.SUB)
	if err != nil {
		return err
	}
	if err = errors.Join(s.zmq.SetLinger(0), s.zmq.SetMaxmsgsize(maxNews), s.zmq.SetSubscribe("")); err == nil {
		err = s.connect(peer, keys, firstRedial)
	}
	if err != nil {
		s.close()
		return fmt.Errorf("connect to %s: %w", peer, err)
	}
	b.sub = listen(s, func(news [][]byte) error {
		hear(news)
		return nil
	})
	return nil
}

// Publish never waits.
func (b *Beacon) Publish(news [][]byte) {
	_ = b.pub.send("", news, false) // the peer takes a failure for silence
}

// Close returns when hear is no longer called.
func (b *Beacon) Close() {
	b.sub.stop()
	if b.pub != nil {
		b.pub.close()
	}
	b.doorman.stop()
	b.sockets.Close()
}
