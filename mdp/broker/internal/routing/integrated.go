package routing

import (
	"context"

	"github.com/titanicmq/titanic/mdp/internal/parts"
)

// A Handler is a service in the broker's process. broker.Handler describes it.
type Handler func(request [][]byte, call *IntegratedCall)

// An IntegratedCall is one request to a Handler. It counts against its service's
// queue until it is answered. Any goroutine may call its exported methods.
type IntegratedCall struct {
	core    *Core
	request *request
	service *service
	size    int      // of the request
	granted int      // the bytes of its reservation, once it has that
	reply   [][]byte // on its way from Answer to finish
}

func (c *Core) callIntegrated(r *request) {
	svc, size, body := c.service(r.service), Memory(r.body), r.body
	mustTake := c.addLoad(svc, r)
	if !mustTake && svc.size > 0 && svc.size+size > c.cfg.QueueSize {
		c.fail(r, DropQueueFull)
		return
	}
	svc.size += size
	c.unanswered++
	r.body = nil
	c.cfg.Handlers[r.service](body, &IntegratedCall{core: c, request: r, service: svc, size: size})
}

// Context ends when the client's connection has closed.
func (call *IntegratedCall) Context() context.Context { return call.request.client.open }

// Reserve has proceed called once the broker can hold a reply of so many bytes.
func (call *IntegratedCall) Reserve(size int, proceed func()) {
	call.core.cfg.Post(reservation{call, size, proceed}.queue)
}

// Answer ends the call.
func (call *IntegratedCall) Answer(reply [][]byte) {
	call.reply = reply
	call.core.cfg.Post(call.finish)
}

// finish runs on the broker's goroutine.
func (call *IntegratedCall) finish() {
	c, reply := call.core, call.reply
	call.release()
	c.answer(call.request, parts.Padded(reply))
	c.resume(call.request.client)
}

// giveUp ends a call in the place of its Handler, which is waiting for a reservation.
func (call *IntegratedCall) giveUp() {
	call.release()
	call.core.fail(call.request, DropClientGone)
}

func (call *IntegratedCall) release() {
	call.reply = nil
	call.service.size -= call.size
	call.core.unanswered--
	call.core.reservations.release(call)
}
