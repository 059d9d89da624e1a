package routing

import (
	"container/list"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/policy"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/internal/parts"
)

// MaxFrames is the most frames that a body may have. It is a little more than
// frame.MaxCount, to leave room for what an application puts before its user's frames.
const MaxFrames = frame.MaxCount + 8

// The reasons that are given for rejecting a call.
var (
	notAllowed    = "this key is not allowed to do that"
	noSuchService = "there is no such service"
	tooManyFrames = fmt.Sprintf("the body has more than %d frames", frame.MaxCount)
)

// A ClientProtocol writes the messages for a client.
type ClientProtocol interface {
	// Answer writes a whole reply, or the last part of one.
	Answer(service string, body [][]byte) [][]byte
	// AnswerPart writes a part of a reply, before the last one.
	AnswerPart(service string, body [][]byte) [][]byte
}

// A Client is the sender of a call.
type Client struct {
	Peer *transport.Peer
	// Protocol is nil for a Channel, whose calls each have an id.
	Protocol ClientProtocol
	CallID   uint64
	// TakesParts means that the reply can be sent in parts.
	TakesParts bool
}

// A request is on its way from a client or a dispatcher to a worker.
type request struct {
	client     *connection
	protocol   ClientProtocol // nil if the client is multiplexed
	callID     uint64         // a multiplexed client's
	attempt    *Attempt       // set instead of client for a dispatcher's request
	takesParts bool           // its client can be sent parts of the reply
	released   bool           // its sender has no more use for it
	service    string
	body       [][]byte
	traits     policy.Traits
	since      time.Time // when it came, or when its last worker was lost
	noBody     bool      // the client sent no frame, and body is one empty frame in its place
	// tooLarge, if set, says why the transport has discarded all but the start of the body.
	tooLarge string
	unlisted bool // its key was not listed when it came

	loads *service // the service whose load it is part of, if any
	load  int

	queueEntry *list.Element // while it is in its service's queue
	assignment
	deliveries int  // to workers
	streamed   bool // the client has been sent a part of the reply
	joined     parts.Joined

	settled bool // it has been answered or given up, although a worker may still have it
	// An ordered request keeps its reply here until those before it have theirs.
	reply [][]byte // nil if there is nothing to send
}

// Call takes a client's request for a service.
func (c *Core) Call(from Client, service string, body [][]byte) {
	c.take(c.newRequest(from, service, body))
}

// CallTooLarge is Call for a request of which the transport has kept only the first frames.
func (c *Core) CallTooLarge(from Client, service string, head [][]byte, discarded *transport.TooLargeError) {
	r := c.newRequest(from, service, parts.Padded(head))
	if r.tooLarge = tooManyFrames; discarded.Frames <= transport.MaxFrames {
		r.tooLarge = c.cfg.Policy.TooLarge(discarded.Bytes)
	}
	c.take(r)
}

func (c *Core) newRequest(from Client, service string, body [][]byte) *request {
	r := &request{client: c.connection(from.Peer), protocol: from.Protocol, service: service, body: parts.Padded(body), noBody: len(body) == 0, since: c.now}
	r.traits = c.cfg.Policy.Traits(service, r.body)
	if r.callID, r.takesParts = from.CallID, from.TakesParts; r.protocol == nil {
		r.client.channel.admit(r)
	}
	return r
}

func (c *Core) take(r *request) {
	if !c.holdBack(r) {
		c.route(r)
	}
}

// Query takes a call that its adapter answers, within the same limits as any other.
// answer gets a function that says whether a service is there for this client to see.
func (c *Core) Query(from Client, service string, body [][]byte, answer func(present func(service string) bool) [][]byte) {
	r := &request{client: c.connection(from.Peer), protocol: from.Protocol, callID: from.CallID, service: service, body: body, traits: policy.Traits{HasStatus: true}}
	if !c.accept(r) {
		return
	}
	limits, listed := c.limits(from.Peer.Key)
	if c.permit(r, listed, listed) {
		c.answer(r, answer(func(name string) bool { return c.present(name) && (limits.None() || c.cfg.Policy.MaySee(limits, name)) }))
	}
}

func (c *Core) present(name string) bool {
	svc := c.services[name]
	return c.cfg.Handlers[name] != nil || svc != nil && svc.slots > 0
}

// route checks a client's request, and passes it to its service.
func (c *Core) route(r *request) {
	if !c.accept(r) {
		return
	}
	limits, listed := c.limits(r.client.peer.Key)
	if !c.permit(r, listed, listed && (limits.None() || r.tooLarge != "" || c.cfg.Policy.MayCall(limits, r.service, r.body))) {
		return
	}
	switch {
	case c.cfg.Handlers[r.service] != nil:
		c.beginPoll(r)
		c.callIntegrated(r)
	case r.traits.HasStatus && c.reserved(r.service):
		c.reject(r, noSuchService)
	default:
		c.beginPoll(r)
		c.enqueue(r)
	}
}

// accept drops a request that is to get no answer of any kind. Otherwise it returns
// true, and an ordered request has its place in its client's order.
func (c *Core) accept(r *request) bool {
	switch {
	case c.cfg.CheckName(r.service) != nil || r.noBody && !r.traits.HasStatus:
		c.dropRequest(r, DropMalformed)
	case c.Draining():
		c.dropRequest(r, DropStopping)
	case r.client.cutOff:
		c.dropRequest(r, DropSlowPeer)
	case r.isForNobody():
		c.dropRequest(r, DropClientGone)
	default:
		return !r.traits.Ordered || c.joinOrder(r)
	}
	return false
}

// permit rejects a request that its key does not allow, or that is too large.
// Otherwise it returns true.
func (c *Core) permit(r *request, listed, allowed bool) bool {
	if !allowed {
		c.forbid(r.client.peer, "a request", r.service, r.body)
		r.unlisted = !listed
		c.reject(r, notAllowed)
		return false
	}
	if len(r.body) > MaxFrames {
		r.tooLarge = tooManyFrames
	}
	if r.tooLarge != "" {
		if !r.traits.HasStatus {
			c.dropRequest(r, DropTooLarge)
		}
		c.reject(r, r.tooLarge)
		return false
	}
	return true
}

// reject ends a request, and says why if its service has a status for that.
func (c *Core) reject(r *request, why string) {
	var reply [][]byte
	if r.traits.HasStatus {
		reply = c.cfg.Policy.Rejected(why)
	}
	c.answer(r, reply)
}

// fail gives up a request, and tells its sender if there is a way to.
func (c *Core) fail(r *request, reason DropReason) {
	if r.attempt != nil {
		r.attempt.end(nil, reason.cause())
		return
	}
	c.dropRequest(r, reason)
	// A broker that stops serving says nothing, so that the client's retry reaches its successor.
	var reply [][]byte
	if r.traits.HasStatus && !c.Draining() && !c.dismissingAll && reason != DropClientGone {
		reply = c.cfg.Policy.Undelivered(reason.cause())
	} else if r.protocol == nil && !r.client.cutOff {
		r.client.channel.out.Failed(r.callID, reason.cause())
	}
	c.answer(r, reply)
}

// answer ends a request. A nil reply sends nothing.
func (c *Core) answer(r *request, reply [][]byte) {
	r.body, r.reply, r.settled = nil, reply, true
	if r.attempt != nil {
		r.attempt.end(reply, nil)
		return
	}
	if r.isPoll() {
		r.endPoll()
		c.noteReply(r, reply)
	}
	r.removeLoad()
	c.resumeReading(r.client)
	if r.protocol == nil {
		r.client.channel.forgetCall(r)
	}
	if r.traits.Ordered {
		c.deliverInOrder(r.client)
	} else if reply != nil {
		c.deliver(r, reply, final)
	}
}

// passPart streams a part of a reply if the client can take one, and otherwise keeps it.
func (c *Core) passPart(r *request, part [][]byte) {
	if r.settled {
		return
	}
	canStream := r.takesParts && !r.traits.Ordered
	if !canStream || len(part) > MaxFrames || r.joined.Over {
		r.joined.Add(part, c.cfg.MaxJoined)
		return
	}
	r.streamed = true
	c.deliver(r, part, partial)
}

func (c *Core) passFinal(r *request, last [][]byte) {
	if r.settled {
		return
	}
	r.joined.Finish(last, c.cfg.MaxJoined)
	if r.joined.Over || len(last) > MaxFrames {
		c.fail(r, DropTooLarge)
	} else {
		c.answer(r, r.joined.Frames)
	}
}

// A replyKind says whether a body ends its reply.
type replyKind bool

const (
	final   replyKind = true
	partial replyKind = false
)

// deliver sends a body to a request's client, unless its key has been taken off the list.
func (c *Core) deliver(r *request, body [][]byte, kind replyKind) {
	to := r.client
	if _, listed := c.limits(to.peer.Key); !listed && !r.unlisted { // the latter is told so
		c.forbid(to.peer, "a reply", r.service, body)
		c.cutOff(to) // or it could take the next reply for this one
		return
	}
	switch {
	case r.protocol == nil:
		to.channel.deliver(r, body, kind)
	case kind == final:
		c.outboxes.put(to, r.protocol.Answer(r.service, body))
	default:
		c.outboxes.put(to, r.protocol.AnswerPart(r.service, body))
	}
}
