package routing

import (
	"errors"

	"github.com/titanicmq/titanic/internal/transport"
)

// ClientWindow is how much a client may have left to read, and still be sent
// more. What the transport holds cannot be taken back when the client is cut off.
const ClientWindow = 8 << 20

// outboxes hold replies for clients that read too slowly.
//
// A client that sends many requests at once matches replies to them by order,
// so it must never see a gap. After the first reply that has to be dropped, the client
// is cut off: it gets what came before, and nothing more on that connection. Hanging up
// would not do, since its socket would reconnect unawares and go on with later requests.
type outboxes struct {
	socket   transport.Sender
	limit    int
	drops    *drops
	byClient map[*connection]*outbox
	size     int
	// cutOff marks a client so, and discarded says that replies have been thrown away.
	cutOff    func(*connection)
	discarded func()
}

// An outbox has at least one reply.
type outbox struct {
	replies [][][]byte
	size    int
}

func (o *outboxes) put(to *connection, frames [][]byte) {
	if to.cutOff {
		o.drops.drop(DropSlowPeer, to.peer, frames)
		return
	}
	box := o.byClient[to]
	if box == nil && o.try(to, frames) {
		return
	}
	size := Memory(frames)
	if box != nil && box.size+size > o.limit || !o.makeRoom(to, size) {
		o.drops.drop(DropSlowPeer, to.peer, frames)
		o.cutOff(to)
		return
	}
	if box == nil {
		box = &outbox{}
		o.byClient[to] = box
		o.socket.NotifyWritable(to.peer)
	}
	box.replies = append(box.replies, frames)
	box.size += size
	o.size += size
}

// makeRoom empties the largest outboxes until a reply fits within the limit on
// all of them. It reports false if the next to go would be that of the reply's client.
func (o *outboxes) makeRoom(client *connection, size int) bool {
	for o.size+size > SharedQueues*o.limit {
		largest, most := client, o.held(client)+size
		for other, box := range o.byClient {
			if box.size >= most {
				largest, most = other, box.size
			}
		}
		if largest == client {
			return false
		}
		o.cutOff(largest)
		o.discard(largest, DropSlowPeer)
	}
	return true
}

// discard throws away the replies that are waiting for a client.
func (o *outboxes) discard(client *connection, reason DropReason) {
	if box := o.byClient[client]; box != nil {
		o.drops.drop(reason, client.peer, box.replies[0])
		o.drops.count(reason, len(box.replies)-1)
		o.size -= box.size
		delete(o.byClient, client)
		o.discarded()
	}
}

func (o *outboxes) held(client *connection) int {
	if box := o.byClient[client]; box != nil {
		return box.size
	}
	return 0
}

// unread is the memory of the replies that a client's connection has yet to take.
func (o *outboxes) unread(client *connection) int {
	if client.channel != nil {
		return client.channel.out.Unsent()
	}
	return o.held(client) + o.socket.Unsent(client.peer)
}

// try sends a reply, or drops it if the client has gone. It returns false if the reply has to wait.
func (o *outboxes) try(to *connection, frames [][]byte) bool {
	if !to.gone() && o.socket.Unsent(to.peer) >= ClientWindow {
		return false
	}
	err := o.socket.Send(to.peer, frames)
	if errors.Is(err, transport.ErrBlocked) {
		return false
	}
	if err != nil {
		o.drops.drop(DropClientGone, to.peer, frames)
	}
	return true
}

// flush sends a client as many of its replies as it can take.
func (o *outboxes) flush(client *connection) {
	box := o.byClient[client]
	if box == nil {
		return
	}
	for len(box.replies) > 0 && o.try(client, box.replies[0]) {
		size := Memory(box.replies[0])
		box.size -= size
		o.size -= size
		box.replies[0] = nil
		box.replies = box.replies[1:]
	}
	if len(box.replies) > 0 {
		o.socket.NotifyWritable(client.peer)
	} else {
		delete(o.byClient, client)
	}
}

func (o *outboxes) messages() (n int) {
	for _, box := range o.byClient {
		n += len(box.replies)
	}
	return n
}
