package broker

import (
	"context"

	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

// A Service runs inside the broker's process. It is called on the broker's
// goroutine and must not block. It calls answer once, from any goroutine.
type Service func(request [][]byte, answer func(reply [][]byte))

// A Handler is a Service that can wait for memory before it makes a large reply.
type Handler func(request [][]byte, call Call)

// A Call is one request to a Handler. Any goroutine may use it.
type Call interface {
	// Context ends when the client's connection has closed. The Call must still be
	// answered then, but the reply goes nowhere.
	Context() context.Context
	// Reserve has proceed called once the broker can hold a reply of so many bytes
	// for this client. It replaces any earlier reservation of the Call. proceed must
	// not block, and is never called if the broker stops first, or if the client of a
	// poll for a job has gone. That ends the Call.
	Reserve(size int, proceed func())
	// Answer is called once, and not while a reservation is waiting.
	Answer(reply [][]byte)
}

// handlers returns all the integrated services.
func (cfg Config) handlers() map[string]routing.Handler {
	all := map[string]routing.Handler{}
	for name, serve := range cfg.Integrated {
		all[name] = func(request [][]byte, call *routing.IntegratedCall) { serve(request, call.Answer) }
	}
	for name, handle := range cfg.Handlers {
		all[name] = func(request [][]byte, call *routing.IntegratedCall) { handle(request, call) }
	}
	return all
}
