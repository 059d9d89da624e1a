// Package embedding lets package server configure the broker that it embeds, in
// ways that are not part of the broker's public API.
package embedding

import (
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/policy"
)

// Options is an unexported embedded field of broker.Config.
type Options struct {
	policy policy.Policy
	host   *mailbox.Host
}

func (o *Options) options() *Options { return o }

// A Config is a pointer to a struct that embeds Options.
type Config interface{ options() *Options }

// Set gives a broker its policy, and the Host whose guests it runs on its goroutine.
func Set(cfg Config, p policy.Policy, host *mailbox.Host) { *cfg.options() = Options{p, host} }

// Get returns what Set was given, or nil for both. It is no method, since that
// would become one of broker.Config.
func Get(o Options) (policy.Policy, *mailbox.Host) { return o.policy, o.host }
