package routing

import (
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
)

// A multiplexed client matches replies to calls by their ids. So its calls have no order and
// wait for no poll, and a reply for which there is no room fails only its own call.

// slowClientWait is how long a large reply is left with its worker, while its client has much to read.
const slowClientWait = time.Second

// admit takes a new call of the peer's.
func (ch *Channel) admit(r *request) {
	r.traits.Ordered, r.traits.WaitsForPolls = false, false
	if r.traits.OnlyReads {
		if ch.reads == nil {
			ch.reads = map[uint64]*request{}
		}
		ch.reads[r.callID] = r
	}
}

func (ch *Channel) forgetCall(r *request) {
	if r.traits.OnlyReads {
		delete(ch.reads, r.callID)
	}
}

// ReleaseCall says that the peer has given up a call. It is still served, unless it only reads.
func (ch *Channel) ReleaseCall(id uint64) {
	if r := ch.reads[id]; r != nil {
		r.released = true
	}
}

func (ch *Channel) deliver(r *request, body [][]byte, kind replyKind) {
	c := ch.core
	switch {
	case ch.ended:
		c.drops.drop(DropClientGone, ch.conn.peer, body)
	case r.released:
	case !ch.hasRoomForReply(body):
		c.fail(r, DropSlowPeer)
	case kind == final:
		ch.out.Reply(r.callID, body)
	default:
		ch.out.Part(r.callID, body)
	}
}

// hasRoomForReply leaves it to the adapter to bound small replies.
func (ch *Channel) hasRoomForReply(body [][]byte) bool {
	size, limit := frame.Size(body)+4*len(body), ch.core.cfg.QueueSize
	if size <= transport.Large/2 {
		return true
	}
	unsent := ch.out.Unsent()
	return unsent == 0 && ch.out.UnsentToAll() <= SharedQueues*limit || unsent+size <= limit && ch.out.UnsentToAll()+size <= SharedQueues*limit
}

// CallMustWait reports whether a large call to a service should get no credit for now.
func (ch *Channel) CallMustWait(service string) bool {
	return !ch.serves() && ch.core.isOverloaded(ch.core.services[service])
}

// ReplyMustWait reports whether a large reply, which has waited so long, should get no credit for now.
func (ch *Channel) ReplyMustWait(id uint64, waited time.Duration) bool {
	r := ch.given[id]
	return r != nil && r.client != nil && r.client.channel != nil && waited < slowClientWait &&
		r.client.channel.out.Unsent() > ch.core.cfg.QueueSize/2
}
