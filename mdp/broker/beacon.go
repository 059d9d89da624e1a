package broker

import (
	"fmt"

	"github.com/titanicmq/titanic/internal/zsock"
)

// openBeacon connects a broker to the other of its pair.
func (b *Broker) openBeacon(cfg Config) error {
	if cfg.Pair.Role != Primary && cfg.Pair.Role != Backup {
		return fmt.Errorf("a broker of a pair is the %s or the %s", Primary, Backup)
	}
	bind, err := zsock.ParseBind(cfg.Pair.Bind)
	if err != nil {
		return err
	}
	peer, err := zsock.ParseConnect(cfg.Pair.Peer)
	if err != nil {
		return err
	}
	var keys *zsock.ClientKeys
	if cfg.Curve != nil {
		own := cfg.Curve.Own()
		keys = &zsock.ClientKeys{Public: own.Public, Secret: *own.Secret, Server: own.Public}
	}
	b.beacon, err = zsock.OpenBeacon(bind, peer, keys, func(news [][]byte) { b.post(func() { b.state.hearPeer(news) }) })
	if err == nil {
		b.state.warnIfExposed(b.beacon.Bound)
		b.state.joinPair(cfg.Pair.Role, b.beacon.Publish)
	}
	return err
}
