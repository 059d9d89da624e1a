package service

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
)

// submitAndWait is titanic.call, which is titanic.submit followed by titanic.wait.
func (s *Services) submitAndWait(frames [][]byte, call Call) {
	if len(frames) == 0 {
		call.Answer(rejection(errors.New("want milliseconds, options, a service name and a body")))
		return
	}
	hold, err := parseHold(frames[0])
	if size := frame.Size(frames); size > proto.MaxCall {
		err = fmt.Errorf("the call is too large: %d bytes, and the limit is %d; use %s", size, proto.MaxCall, proto.Submit)
	}
	var submit store.Change
	if err == nil {
		submit, err = s.submit(frames[1:])
	}
	if err != nil {
		call.Answer(rejection(err))
		return
	}
	s.cfg.Store.Apply([]store.Change{submit}, func(results []store.Result) {
		if results[0].Err != nil {
			call.Answer(failure(results[0].Err))
			return
		}
		stored := &storedCall{call, results[0].ID}
		post(s.waiters.inbox, call, func() { s.waiters.hold(stored.id, min(hold, proto.MaxCallHold), stored) })
	})
}

// A storedCall is a Call whose job is stored. Its answer says so, by having the job's UUID after its status.
type storedCall struct {
	Call
	id jobID
}

func (c *storedCall) Answer(reply [][]byte) {
	c.Call.Answer(slices.Concat(reply[:1], [][]byte{hex.AppendEncode(nil, c.id[:])}, reply[1:]))
}
