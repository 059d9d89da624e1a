package e2e

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

type verb string

const (
	submits verb = proto.Submit
	polls   verb = proto.Reply
	waits   verb = proto.Wait
	closes  verb = proto.Close
)

// An operation is one try of one call, and its answer. With no answer, the status is proto.Error.
type operation struct {
	verb   verb
	id     tsp.ID
	status proto.Status
	reply  string
}

type stage int

const (
	unborn stage = iota
	pending
	answered
	closed
)

type jobState struct {
	stage stage
	reply string
}

// after is what one job may do: it is submitted, gets one reply of its own, and is closed for good.
func (j jobState) after(op operation) (legal bool, next jobState) {
	switch {
	case op.verb == submits && j.stage == unborn:
		return true, jobState{stage: pending}
	case op.verb == submits:
		return true, j
	case op.verb == closes:
		return true, jobState{stage: closed}
	case op.status == proto.Unknown:
		return j.stage == unborn || j.stage == closed, j
	case op.status == proto.Pending:
		return j.stage == pending, j
	case j.stage == pending:
		return strings.HasPrefix(op.reply, op.id.String()), jobState{answered, op.reply}
	}
	return j == jobState{answered, op.reply}, j
}

var jobModel = porcupine.Model{
	Init: func() any { return jobState{} },
	Step: func(state, input, _ any) (bool, any) { return state.(jobState).after(input.(operation)) },
}

// A history is all that clients have asked and been told, by job.
type history struct {
	began time.Time
	mu    sync.Mutex
	byJob map[tsp.ID][]porcupine.Operation
}

func newHistory() *history {
	return &history{began: time.Now(), byJob: map[tsp.ID][]porcupine.Operation{}}
}

func (h *history) now() int64 { return int64(time.Since(h.began)) }

// add takes an operation that has just returned. A submit or close that failed
// may take effect at any later time, or never. A poll that failed says nothing.
func (h *history) add(op operation, called int64) {
	returned := h.now()
	if op.status == proto.Error {
		if returned = math.MaxInt64; op.verb == polls || op.verb == waits {
			return
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	ops := h.byJob[op.id]
	// One such failure allows all that later ones would, and each doubles the search.
	if op.status != proto.Error || !slices.ContainsFunc(ops, func(o porcupine.Operation) bool { return o.Input == op }) {
		h.byJob[op.id] = append(ops, porcupine.Operation{Input: op, Call: called, Return: returned})
	}
}

func (h *history) jobs() []tsp.ID {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Keys(h.byJob))
}

// check returns how many operations there were, or the history of a job that the model does not allow.
func (h *history) check() (count int, err error) {
	for id, ops := range h.byJob {
		if count += len(ops); porcupine.CheckOperationsTimeout(jobModel, ops, testkit.Patience) == porcupine.Ok {
			continue
		}
		var text strings.Builder
		for _, o := range ops {
			op := o.Input.(operation)
			fmt.Fprintf(&text, "\n%s to %s: %s %s %s", time.Duration(o.Call), time.Duration(o.Return), op.verb, op.status, op.reply)
		}
		return 0, fmt.Errorf("job %s has an impossible history:%s", id, &text)
	}
	return count, nil
}

func TestTheModelOfHistoriesCatchesEachFault(t *testing.T) {
	t.Parallel()
	id := tsp.NewID()
	ops := map[rune]operation{
		's': {submits, id, proto.OK, ""}, 'S': {submits, id, proto.Error, ""}, 'c': {closes, id, proto.OK, ""}, 'C': {closes, id, proto.Error, ""},
		'3': {polls, id, proto.Pending, ""}, '4': {polls, id, proto.Unknown, ""},
		'a': {polls, id, proto.OK, id.String() + "a"}, 'b': {waits, id, proto.OK, id.String() + "b"}, 'x': {polls, id, proto.OK, "another job's"},
	}
	for steps, legal := range map[string]bool{
		"4s3aac4": true, "S43a": true, "S44": true, "saCa4": true, "Ssac4": true,
		"s4": false, "sa4": false, "sab": false, "sa3": false, "sx": false, "sac3": false, "saca": false, "Ssac43": false, "saC4a": false,
	} {
		h := newHistory()
		for _, step := range steps {
			ended := h.now()
			testkit.Eventually(t, "the clock moves", func() bool { return h.now() > ended })
			h.add(ops[step], h.now())
		}
		if _, err := h.check(); (err == nil) != legal {
			t.Errorf("%s: got %v", steps, err)
		}
	}
}
