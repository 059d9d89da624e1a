package broker

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/internal/zsock"
)

const (
	// A blocked client is tried again at once while it makes progress, and
	// rarely when it does not.
	eagerFor   = 20 * time.Millisecond
	eagerRetry = time.Millisecond
	lazyRetry  = 50 * time.Millisecond

	// readCheck is how often the broker looks whether a client has read, while calls wait for that.
	readCheck = 5 * time.Millisecond

	// clientWindow is how much a client may have left to read, and still be sent
	// more. What libzmq holds cannot be taken back when the client is cut off.
	clientWindow = 8 << 20

	// cutOffFor is how long a cut-off client must be quiet to be forgotten.
	cutOffFor = 30 * time.Second
)

// outboxes hold replies for clients that read too slowly.
//
// A client that sends many requests at once matches replies to them by order,
// so it must never see a gap. After the first reply that has to be dropped,
// the client is cut off: it gets what came before and nothing after, and times out.
type outboxes struct {
	socket sender
	limit  int
	drops  *drops
	byPeer map[zsock.Peer]*outbox
	size   int
}

type outbox struct {
	replies  [][][]byte
	size     int
	progress time.Time
	retry    time.Time
	cutUntil time.Time
}

func (o *outboxes) put(to zsock.Peer, frames [][]byte, now time.Time) {
	if o.isCutOff(to, now) {
		o.drops.count(DropSlowPeer, 1)
		return
	}
	if box := o.byPeer[to]; (box == nil || len(box.replies) == 0) && o.try(to, frames) {
		return
	}
	box, size := o.open(to, now), memory(frames)
	if box.size > 0 && box.size+size > o.limit || !o.makeRoom(to, size, now) {
		o.drops.count(DropSlowPeer, 1)
		o.cutOff(to, now)
		return
	}
	box.replies = append(box.replies, frames)
	box.size += size
	o.size += size
}

// makeRoom empties the largest outboxes until a reply fits within the limit on
// all of them. It reports false if the next to go would be that of the reply's client.
func (o *outboxes) makeRoom(client zsock.Peer, size int, now time.Time) bool {
	for o.size+size > sharedQueues*o.limit {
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
	}
	return true
}

// unread is the memory of the replies that a client's connection has yet to take.
func (o *outboxes) unread(client zsock.Peer) int {
	if box := o.byPeer[client]; box != nil {
		return box.size + o.socket.Unsent(client)
	}
	return o.socket.Unsent(client)
}

// try reports false if the reply has to wait.
func (o *outboxes) try(to zsock.Peer, frames [][]byte) bool {
	if o.socket.Unsent(to) >= clientWindow {
		return false
	}
	err := o.socket.Send(to, frames)
	if errors.Is(err, zsock.ErrBlocked) {
		return false
	}
	if err != nil {
		o.drops.count(DropClientGone, 1)
	}
	return true
}

func (o *outboxes) open(peer zsock.Peer, now time.Time) *outbox {
	box := o.byPeer[peer]
	if box == nil {
		box = &outbox{progress: now}
		o.byPeer[peer] = box
	}
	return box
}

func (o *outboxes) cutOff(peer zsock.Peer, now time.Time) {
	o.open(peer, now).cutUntil = now.Add(cutOffFor)
}

// isCutOff also renews the cut, since the client is evidently not quiet yet.
func (o *outboxes) isCutOff(peer zsock.Peer, now time.Time) bool {
	box := o.byPeer[peer]
	if box == nil || box.cutUntil.IsZero() {
		return false
	}
	o.cutOff(peer, now)
	return true
}

// flush sends what it can, and returns when to try again, or zero.
func (o *outboxes) flush(now time.Time) (next time.Time) {
	for peer, box := range o.byPeer {
		if now.Sub(box.progress) < eagerFor || !now.Before(box.retry) {
			o.flushOne(peer, box, now)
		}
		if len(box.replies) > 0 {
			next = earliest(next, box.retry)
		} else if now.After(box.cutUntil) {
			delete(o.byPeer, peer)
		}
	}
	return next
}

func (o *outboxes) flushOne(peer zsock.Peer, box *outbox, now time.Time) {
	for len(box.replies) > 0 && o.try(peer, box.replies[0]) {
		size := memory(box.replies[0])
		box.size -= size
		o.size -= size
		box.replies[0] = nil
		box.replies = box.replies[1:]
		box.progress = now
	}
	box.retry = now.Add(lazyRetry)
	if now.Sub(box.progress) < eagerFor {
		box.retry = now.Add(eagerRetry)
	}
}

func (o *outboxes) messages() (n int) {
	for _, box := range o.byPeer {
		n += len(box.replies)
	}
	return n
}
