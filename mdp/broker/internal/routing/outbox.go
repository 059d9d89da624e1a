package routing

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/internal/transport"
)

const (
	// ClientWindow is how much a client may have left to read, and still be sent
	// more. What the transport holds cannot be taken back when the client is cut off.
	ClientWindow = 8 << 20

	// cutOffFor is how long a cut-off client must be quiet to be forgotten.
	cutOffFor = 30 * time.Second
)

// outboxes hold replies for clients that read too slowly.
//
// A client that sends many requests at once matches replies to them by order,
// so it must never see a gap. After the first reply that has to be dropped,
// the client is cut off: it gets what came before and nothing after, and times out.
type outboxes struct {
	socket transport.Sender
	limit  int
	drops  *drops
	byPeer map[transport.Peer]*outbox
	size   int
	// discarded is called when replies have been thrown away to make room.
	discarded func()
}

type outbox struct {
	replies  [][][]byte
	size     int
	cutUntil time.Time // zero unless the client is cut off
}

func (o *outboxes) put(to transport.Peer, frames [][]byte, now time.Time) {
	if o.isCutOff(to, now) {
		o.drops.count(DropSlowPeer, 1)
		return
	}
	if box := o.byPeer[to]; (box == nil || len(box.replies) == 0) && o.try(to, frames) {
		return
	}
	box, size := o.open(to), Memory(frames)
	if box.size > 0 && box.size+size > o.limit || !o.makeRoom(to, size, now) {
		o.drops.count(DropSlowPeer, 1)
		o.cutOff(to, now)
		return
	}
	box.replies = append(box.replies, frames)
	box.size += size
	o.size += size
	if len(box.replies) == 1 {
		o.socket.NotifyWritable(to)
	}
}

// makeRoom empties the largest outboxes until a reply fits within the limit on
// all of them. It reports false if the next to go would be that of the reply's client.
func (o *outboxes) makeRoom(client transport.Peer, size int, now time.Time) bool {
	for o.size+size > SharedQueues*o.limit {
		largest, most := client, o.byPeer[client].size+size
		for peer, box := range o.byPeer {
			if box.size >= most {
				largest, most = peer, box.size
			}
		}
		if largest == client {
			return false
		}
		box := o.byPeer[largest]
		o.drops.count(DropSlowPeer, len(box.replies))
		o.size -= box.size
		box.replies, box.size = nil, 0
		o.cutOff(largest, now)
		o.discarded()
	}
	return true
}

// unread is the memory of the replies that a client's connection has yet to take.
func (o *outboxes) unread(client transport.Peer) int {
	if box := o.byPeer[client]; box != nil {
		return box.size + o.socket.Unsent(client)
	}
	return o.socket.Unsent(client)
}

// try sends a reply, or drops it if the client has gone. It returns false if the reply has to wait.
func (o *outboxes) try(to transport.Peer, frames [][]byte) bool {
	if o.socket.Unsent(to) >= ClientWindow {
		return false
	}
	err := o.socket.Send(to, frames)
	if errors.Is(err, transport.ErrBlocked) {
		return false
	}
	if err != nil {
		o.drops.count(DropClientGone, 1)
	}
	return true
}

func (o *outboxes) open(peer transport.Peer) *outbox {
	box := o.byPeer[peer]
	if box == nil {
		box = &outbox{}
		o.byPeer[peer] = box
	}
	return box
}

func (o *outboxes) cutOff(peer transport.Peer, now time.Time) {
	o.open(peer).cutUntil = now.Add(cutOffFor)
}

// isCutOff also renews the cut, since the client is evidently not quiet yet.
func (o *outboxes) isCutOff(peer transport.Peer, now time.Time) bool {
	box := o.byPeer[peer]
	if box == nil || box.cutUntil.IsZero() {
		return false
	}
	o.cutOff(peer, now)
	return true
}

// flush sends a client as many of its replies as it can take.
func (o *outboxes) flush(peer transport.Peer, now time.Time) {
	box := o.byPeer[peer]
	if box == nil {
		return
	}
	for len(box.replies) > 0 && o.try(peer, box.replies[0]) {
		size := Memory(box.replies[0])
		box.size -= size
		o.size -= size
		box.replies[0] = nil
		box.replies = box.replies[1:]
	}
	if len(box.replies) > 0 {
		o.socket.NotifyWritable(peer)
	} else if now.After(box.cutUntil) {
		delete(o.byPeer, peer)
	}
}

// forgetQuiet ends the cut of each client that has been quiet for long enough.
func (o *outboxes) forgetQuiet(now time.Time) {
	for peer, box := range o.byPeer {
		if len(box.replies) == 0 && now.After(box.cutUntil) {
			delete(o.byPeer, peer)
		}
	}
}

func (o *outboxes) messages() (n int) {
	for _, box := range o.byPeer {
		n += len(box.replies)
	}
	return n
}
