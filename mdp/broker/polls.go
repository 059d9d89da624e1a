package broker

import (
	"bytes"
	"strings"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// A poll is a small request with a reply that can be large. So a client has one
// poll under way at a time, and none while it has much to read. Its later calls
// to Titanic wait too, or a close could overtake the poll for the same job.

// waitAsPoll is how long a titanic.wait that goes to a worker is treated as a poll. If
// its job is done it is one, and otherwise it must not hold its client up for an hour.
// An integrated service reserves instead.
const waitAsPoll = 100 * time.Millisecond

// A poll is one that is under way.
type poll struct {
	request *request
	until   time.Time // zero unless it is a wait
}

func (s *state) beginPoll(r *request) {
	if isPoll(r.service, r.body) {
		s.polling[r.client] = poll{request: r}
	} else if r.service == proto.Wait && s.handlers[r.service] == nil {
		s.polling[r.client] = poll{r, s.now.Add(waitAsPoll)}
	}
}

// endPoll does nothing for any other request.
func (s *state) endPoll(r *request) {
	if s.polling[r.client].request == r {
		delete(s.polling, r.client)
	}
}

// A backlog is the calls of one client that wait for that, oldest first.
type backlog struct {
	calls []heldCall
	size  int
}

type heldCall struct {
	key curve.Key
	wire.Message
}

// isPoll may take a batch for one that has none, which costs only speed.
func isPoll(service string, body [][]byte) bool {
	return service == proto.Reply || service == proto.Batch && len(body) > 0 && bytes.Contains(body[0], []byte(proto.Reply))
}

// mustWait reports whether a client's next call to Titanic has to.
func (s *state) mustWait(client zsock.Peer, m *wire.Message) bool {
	if p, polling := s.polling[client]; polling && (p.until.IsZero() || s.now.Before(p.until)) {
		return true
	}
	return s.outboxes.unread(client) >= clientWindow && (m.Service == proto.Wait || isPoll(m.Service, m.Body))
}

// holdBack reports whether it has taken a call, to be served later.
func (s *state) holdBack(client zsock.Peer, key curve.Key, m wire.Message) bool {
	b := s.backlogs[client]
	if !strings.HasPrefix(m.Service, titanicPrefix) || b == nil && !s.mustWait(client, &m) {
		return false
	}
	if b == nil {
		b = &backlog{}
		s.backlogs[client] = b
	}
	size := memory(m.Body)
	if s.outboxes.isCutOff(client, s.now) || b.size > 0 && (b.size+size > s.cfg.QueueSize || s.queued+size > sharedQueues*s.cfg.QueueSize) {
		s.drops.count(DropSlowPeer, 1)
		s.outboxes.cutOff(client, s.now) // an answer now would come out of turn
		return true
	}
	b.calls, b.size, s.queued = append(b.calls, heldCall{key, m}), b.size+size, s.queued+size
	return true
}

// resume serves those of a client's held calls that need wait no longer.
func (s *state) resume(client zsock.Peer) {
	b := s.backlogs[client]
	if b == nil {
		return
	}
	for len(b.calls) > 0 && !s.mustWait(client, &b.calls[0].Message) {
		next, size := b.calls[0], memory(b.calls[0].Body)
		b.calls[0] = heldCall{}
		b.calls, b.size, s.queued = b.calls[1:], b.size-size, s.queued-size
		s.fromClient(client, next.key, next.Message)
	}
	if len(b.calls) == 0 {
		delete(s.backlogs, client)
	}
}

// resumeAll returns when to look again whether clients have read, or zero.
func (s *state) resumeAll() time.Time {
	for client := range s.backlogs {
		s.resume(client)
	}
	if len(s.backlogs) == 0 {
		return time.Time{}
	}
	return s.now.Add(readCheck)
}

func (s *state) heldCalls() (n int) {
	for _, b := range s.backlogs {
		n += len(b.calls)
	}
	return n
}
