package broker

import "github.com/titanicmq/titanic/mdp/internal/wire"

// A Service runs inside the broker's process. It is called on the broker's
// goroutine and must not block. It calls answer once, from any goroutine.
type Service func(request [][]byte, answer func(reply [][]byte))

// A Handler is a Service that can wait for memory before it makes a large reply.
type Handler func(request [][]byte, call Call)

// A Call is one request to a Handler. Any goroutine may use it.
type Call interface {
	// Reserve has proceed called once the broker can hold a reply of so many bytes
	// for this client. It replaces any earlier reservation of the Call. proceed must
	// not block, and is never called if the broker stops first.
	Reserve(size int, proceed func())
	// Answer is called once, and not while a reservation is waiting.
	Answer(reply [][]byte)
}

// handlers returns all the integrated services.
func (cfg Config) handlers() map[string]Handler {
	all := map[string]Handler{}
	for name, serve := range cfg.Integrated {
		all[name] = func(request [][]byte, call Call) { serve(request, call.Answer) }
	}
	for name, handle := range cfg.Handlers {
		all[name] = handle
	}
	return all
}

// An integratedCall counts against its service's queue until it is answered.
type integratedCall struct {
	state   *state
	request *request
	service *service
	size    int
	granted int // the bytes of its reservation, once it has that
}

func (s *state) callIntegrated(r *request) {
	svc, size, body := s.service(r.service), memory(r.body), r.body
	if svc.size > 0 && svc.size+size > s.cfg.QueueSize {
		s.fail(r, DropQueueFull)
		return
	}
	svc.size += size
	s.unanswered++
	r.body = nil
	s.handlers[r.service](body, &integratedCall{state: s, request: r, service: svc, size: size})
}

func (c *integratedCall) Reserve(size int, proceed func()) {
	c.state.post(func() {
		c.state.reservations.release(c)
		c.state.reservations.ask(reservation{c, size, proceed})
	})
}

func (c *integratedCall) Answer(reply [][]byte) {
	s := c.state
	s.post(func() {
		c.service.size -= c.size
		s.unanswered--
		s.reservations.release(c)
		s.answer(c.request, wire.Padded(reply))
		s.resume(c.request.client)
	})
}
