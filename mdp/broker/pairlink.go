package broker

import (
	"fmt"

	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/libzmq"
)

// openPairLink connects a broker to the other of its pair.
func (b *Broker) openPairLink(cfg Config) error {
	if cfg.Pair.Role != Primary && cfg.Pair.Role != Backup {
		return fmt.Errorf("a broker of a pair is the %s or the %s", Primary, Backup)
	}
	bind, err := transport.ParseBind(cfg.Pair.Bind)
	if err != nil {
		return err
	}
	peer, err := transport.ParseConnect(cfg.Pair.Peer)
	if err != nil {
		return err
	}
	var keys *transport.ClientKeys
	if cfg.Curve != nil {
		own := cfg.Curve.Own()
		keys = &transport.ClientKeys{Public: own.Public, Secret: *own.Secret, Server: own.Public}
	}
	if b.pairLink, err = libzmq.OpenPairLink(bind, peer, keys, b.postFromPeer); err != nil {
		return err
	}
	cfg.warnIfExposed(b.pairLink.Bound())
	b.machine.joinPair(cfg, b.pairLink.Publish)
	return nil
}

// postFromPeer runs on the link's goroutine.
func (b *Broker) postFromPeer(message [][]byte) { b.router.Post(peerMessage{b.machine, message}.run) }

// A peerMessage carries the other broker's state to this broker's goroutine.
type peerMessage struct {
	machine *machine
	frames  [][]byte
}

func (m peerMessage) run() { m.machine.pair.hear(m.frames) }
