package broker

import (
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/zsock"
)

// What a peer may do is looked up for each message, so a change to the list of
// keys holds for open connections too.

// forbidden is the status for a titanic.* request that a key may not make.
const forbidden = "400 this key is not allowed to do that"

func (s *state) limits(key curve.Key) (limits curve.Limits, listed bool) {
	if s.cfg.Curve == nil {
		return limits, true
	}
	return s.cfg.Curve.Admits(key)
}

// mayWork keeps limited keys from posing as Titanic, which sees every job.
func (s *state) mayWork(key curve.Key, service string) bool {
	l, listed := s.limits(key)
	return listed && (l.None() || l.Plays(curve.Work) && l.Covers(service) && !strings.HasPrefix(service, titanicPrefix))
}

// mayCall looks into requests to Titanic for the service that they are about,
// since beside this broker Titanic never learns who asks.
func mayCall(l curve.Limits, service string, body [][]byte) bool {
	about := func(i int) bool { return i >= len(body) || l.Covers(string(body[i])) }
	switch {
	case l.None():
		return true
	case strings.HasPrefix(service, mmiPrefix):
		return true // its answer is narrowed instead
	case !l.Plays(curve.Submit):
		return false
	}
	switch service {
	case proto.Request:
		return about(0)
	case proto.Submit:
		return about(1)
	case proto.Reply, proto.Wait, proto.Close, proto.Retry:
		return true // knowing the UUID is the permission
	case proto.Service:
		return about(0) && (l.Role == "" || len(body) < 2 || string(body[1]) == "{}")
	case proto.Batch:
		calls, err := proto.Unpack(body[0])
		return err == nil && !slices.ContainsFunc(calls, func(call [][]byte) bool {
			return string(call[0]) == proto.Batch || !mayCall(l, string(call[0]), call[1:])
		})
	}
	return !strings.HasPrefix(service, titanicPrefix) && l.Covers(service)
}

func (s *state) warnIfExposed(bound zsock.Endpoint) {
	if s.cfg.Curve == nil && !bound.Local() {
		s.log.Warn("listening beyond loopback without CURVE: anyone who can reach this port can use it, "+
			"pose as a peer and read the traffic; see --curve-key", "endpoint", string(bound))
	}
}

// newRefusalLimiter keeps a peer that tries again and again from flooding the log.
func newRefusalLimiter() *rate.Limiter { return rate.NewLimiter(rate.Every(time.Second), 20) }

// refuse counts and logs something that a peer was not allowed. Any goroutine may call it.
func (s *state) refuse(reason DropReason, message string, details ...string) {
	s.drops.countQuietly(reason, 1)
	if s.refusals.Allow() {
		log := s.log
		for pair := range slices.Chunk(details, 2) {
			log = log.With(pair[0], pair[1])
		}
		log.Warn(message)
	}
}

// admit runs during a handshake, on another goroutine.
func (s *state) admit(key curve.Key, address string) bool {
	_, listed := s.limits(key)
	if !listed {
		s.refuse(DropRefusedPeer, "refused a connection: its key is not listed", "address", address, "fingerprint", curve.Fingerprint(key))
	}
	return listed
}

func (s *state) forbid(key curve.Key, what, service string) {
	s.refuse(DropForbidden, "refused "+what+": its key does not allow that", "service", service[:min(len(service), 255)], "fingerprint", curve.Fingerprint(key))
}
