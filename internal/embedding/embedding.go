// Package embedding lets package server configure the broker that it embeds, in
// ways that are not part of the broker's public API.
package embedding

import (
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/policy"
)

// Options is an unexported embedded field of broker.Config.
type Options struct{ server *Server }

// A Server is what a server and the broker that it embeds know of each other.
type Server struct {
	Policy policy.Policy
	// Host has the guests that the broker runs on its goroutine.
	Host *mailbox.Host
	// Port is set by broker.Listen.
	Port delivery.Port
}

func (o *Options) options() *Options { return o }

// A Config is a pointer to a struct that embeds Options.
type Config interface{ options() *Options }

// Set makes a broker an embedded one.
func Set(cfg Config, s *Server) { cfg.options().server = s }

// Get returns what Set was given, or nil. It is no method, since that would become one of broker.Config.
func Get(o Options) *Server { return o.server }
