//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/transport"
)

// unknownFD is the descriptor of a peer of ZMTP 2.0 or 1.0, for which libzmq gives none.
const unknownFD = -1

// peerTable works out which connections a router has. It learns of descriptors from
// the monitor, and of the Peers behind them from their messages.
//
// Those two arrive apart, and the number of a closed descriptor is used again at once.
// So a Peer is taken for gone only when every descriptor that it may have has closed.
type peerTable struct {
	byIdentity map[string]*connection
	open       map[int]*descriptor
	// gone have closed, but some of their messages may be left to read.
	gone []*connection
	// ended are to be reported as Closed.
	ended []*transport.Peer
}

type connection struct {
	peer      *transport.Peer
	fd        int
	openFDs   int  // those that it may have
	abandoned bool // it has been reported as Closed, and its messages are ignored
}

type descriptor struct {
	mayBe []*connection
	known bool // a message has named it
}

// An origin is where a message came from.
type origin struct {
	identity []byte
	fd       int
	key      curve.Key
}

func newPeerTable() peerTable {
	return peerTable{byIdentity: map[string]*connection{}, open: map[int]*descriptor{}}
}

func (t *peerTable) noteAccepted(fd int) { t.open[fd] = &descriptor{} }

func (t *peerTable) noteDisconnected(fd int) {
	if d := t.open[fd]; d != nil {
		delete(t.open, fd)
		for _, c := range d.mayBe {
			if c.openFDs--; c.openFDs == 0 {
				t.gone = append(t.gone, c)
			}
		}
	}
}

// find returns the connection of a message, or nil if it is the first from a new one.
// The monitor's events must have been noted, unless the identity isGenerated.
func (t *peerTable) find(from origin) *connection {
	c := t.byIdentity[string(from.identity)]
	if c == nil || c.fd != from.fd || c.peer.Key != from.key {
		return nil
	}
	if reopened := c.openFDs == 0 && t.open[c.fd] != nil; reopened && !isGenerated(from.identity) {
		return nil
	}
	return c
}

// isGenerated reports whether libzmq gave an identity to a peer that chose none. It gives none twice.
func isGenerated[T string | []byte](identity T) bool { return len(identity) == 5 && identity[0] == 0 }

// add makes a connection, which replaces any other of its identity. The monitor's
// events must have been noted.
func (t *peerTable) add(from origin, address string) *connection {
	c := &connection{peer: &transport.Peer{Identity: string(from.identity), Address: address, Key: from.key}, fd: from.fd}
	if old := t.byIdentity[c.peer.Identity]; old != nil {
		t.end(old)
	}
	t.byIdentity[c.peer.Identity] = c
	if d := t.open[from.fd]; d != nil {
		d.mayBe, d.known, c.openFDs = append(d.mayBe, c), true, 1
	} else if from.fd == unknownFD {
		for _, d := range t.open {
			if !d.known {
				d.mayBe, c.openFDs = append(d.mayBe, c), c.openFDs+1
			}
		}
	}
	if c.openFDs == 0 {
		t.gone = append(t.gone, c)
	}
	return c
}

// live returns a Peer's connection, unless that has closed or been abandoned.
func (t *peerTable) live(peer *transport.Peer) *connection {
	if c := t.byIdentity[peer.Identity]; c != nil && c.peer == peer && c.openFDs > 0 && !c.abandoned {
		return c
	}
	return nil
}

func (t *peerTable) abandon(c *connection) {
	if !c.abandoned {
		c.abandoned, t.ended = true, append(t.ended, c.peer)
	}
}

// end forgets a connection that has no more messages.
func (t *peerTable) end(c *connection) {
	if t.abandon(c); t.byIdentity[c.peer.Identity] == c {
		delete(t.byIdentity, c.peer.Identity)
	}
}

// endFirstGone is for connections that were gone before the socket was found empty.
func (t *peerTable) endFirstGone(n int) {
	for _, c := range t.gone[:n] {
		t.end(c)
	}
	clear(t.gone[:n])
	t.gone = t.gone[n:]
}
