package server

import (
	"fmt"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
)

// A share is how many calls to one service an outside broker may give the server at once. That is
// also how many can share a sync.
type share struct {
	slots       int // on a multiplexed connection
	connections int // in plain MDP, where each holds one call
}

var shares = map[string]share{
	proto.Request: {4096, 64}, proto.Submit: {4096, 32}, proto.Reply: {4096, 16}, proto.Close: {4096, 32},
	proto.Wait: {manyWaiters + 4096, 128}, proto.Batch: {16, 16}, proto.Retry: {256, 2}, proto.Service: {256, 2},
	proto.Call: {manyWaiters + 4096, 32}, proto.Cancel: {256, 2}, proto.Info: {256, 2}, proto.Run: {256, 2}, proto.Schedule: {256, 2},
}

// These are how many calls of titanic.wait are held for their full time. They are less than its
// share. Further waits are held only briefly, and take turns on the rest.
const (
	manyWaiters  = 100_000
	plainWaiters = 96
)

// maxRequest is the size of the largest body that a service takes.
func maxRequest(cfg Config, service string) int {
	switch service {
	case proto.Batch:
		return proto.BatchLimit(cfg.MaxMessage)
	case proto.Submit:
		return cfg.MaxMessage + proto.MaxOptions
	}
	return cfg.MaxMessage
}

// tooLargeReply answers a call that is far past that.
func tooLargeReply(cfg Config, service string) [][]byte {
	return proto.Unknown.Because(fmt.Sprintf("the body is too large: it has more than the %d bytes that the server's --max-message allows, or more than %d frames",
		maxRequest(cfg, service), frame.MaxCount))
}
