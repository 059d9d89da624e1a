package broker

import (
	"strings"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

const (
	mmiPrefix     = "mmi."
	titanicPrefix = "titanic."

	// maxLined bounds the unanswered calls to the ordered services. Past it, each
	// client may still have fairLine.
	maxLined = 1 << 19
	fairLine = 1 << 10

	// maxFrames leaves room for what Titanic puts before a body: options and a
	// service, a job's identity, a verdict or a status.
	maxFrames = frame.MaxCount + 8
)

// A request is on its way from a client, or from this process, to a worker.
type request struct {
	client     zsock.Peer
	local      func(reply [][]byte, err error) // set instead of client by Broker.Send
	service    string
	body       [][]byte
	deliveries int
	key        curve.Key // zero unless it was listed when the request came
	version    wire.Version
	streamed   bool // its client has been sent a part
	joined     wire.Joined
	workerLeft bool // a worker sent DISCONNECT while it had the request

	// A request in a line waits here for those before it.
	settled bool
	reply   [][]byte // nil if there is nothing to say
}

// ordered reports whether a client's calls to a service are answered in order.
func ordered(service string) bool { return service == proto.Request || service == proto.Submit }

// A line is one client's calls to the ordered services, oldest first.
type line struct{ requests []*request }

func (s *state) fromClient(from zsock.Peer, key curve.Key, m wire.Message) {
	// MMI and Titanic have a status with which to refuse a missing body.
	hasStatus := strings.HasPrefix(m.Service, mmiPrefix) || strings.HasPrefix(m.Service, titanicPrefix)
	r := &request{client: from, version: m.Version, service: m.Service, body: wire.Padded(m.Body)}
	limits, listed := s.limits(key)
	if listed {
		r.key = key
	}
	switch {
	case mdp.CheckService(m.Service) != nil || len(m.Body) == 0 && !hasStatus:
		s.drops.count(DropMalformed, 1)
	case s.draining():
		s.drops.count(DropStopping, 1)
	case s.outboxes.isCutOff(from, s.now) || ordered(m.Service) && !s.joinLine(r):
		s.drops.count(DropSlowPeer, 1)
	case !listed || !mayCall(limits, m.Service, r.body):
		if s.forbid(key, "a request", m.Service); hasStatus {
			s.answer(r, frame.Text(forbidden))
		}
	case len(m.Body) > maxFrames && hasStatus:
		s.answer(r, proto.Unknown.Because(proto.TooManyFrames))
	case len(m.Body) > maxFrames:
		s.drops.count(DropTooLarge, 1)
	case strings.HasPrefix(m.Service, mmiPrefix):
		s.answer(r, frame.Text(s.mmi(r, limits)))
	case s.handlers[m.Service] == nil && s.reserved(m.Service) && hasStatus:
		s.answer(r, frame.Text("400 there is no such service"))
	default:
		s.route(r)
	}
}

func (s *state) route(r *request) {
	s.beginPoll(r)
	if s.handlers[r.service] != nil {
		s.callIntegrated(r)
	} else {
		s.enqueue(r)
	}
}

func (s *state) mmi(r *request, limits curve.Limits) (status string) {
	name := r.body[0]
	switch svc := s.services[string(name)]; {
	case r.service != "mmi.service":
		return "501"
	case !limits.Covers(string(name)) && !strings.HasPrefix(string(name), titanicPrefix):
		return "404"
	case s.handlers[string(name)] != nil || svc != nil && svc.workers > 0:
		return "200"
	default:
		return "404"
	}
}

func (s *state) sendLocal(service string, body [][]byte, done func([][]byte, error)) {
	switch svc := s.services[service]; {
	case s.draining():
		done(nil, ErrStopped)
	case svc == nil || svc.workers == 0:
		done(nil, ErrNoWorker)
	default:
		s.enqueue(&request{local: done, service: service, body: body})
	}
}

// fail gives up a request, and tells its sender where there is a way to.
func (s *state) fail(r *request, reason DropReason) {
	if r.local != nil && r.workerLeft {
		r.local(nil, ErrWorkerLeft)
		return
	}
	if r.local != nil {
		r.local(nil, reason.cause())
		return
	}
	s.drops.count(reason, 1)
	// A stopping broker says nothing: the client's retry reaches its successor.
	if strings.HasPrefix(r.service, titanicPrefix) && !s.draining() && !s.leaving {
		s.answer(r, frame.Text("500 "+reason.cause().Error()))
	} else {
		s.answer(r, nil)
	}
}

// answer ends a request. A nil reply sends nothing.
func (s *state) answer(r *request, reply [][]byte) {
	r.body, r.reply, r.settled = nil, reply, true
	s.endPoll(r)
	switch {
	case r.local != nil:
		r.local(reply, nil)
	case ordered(r.service):
		s.advanceLine(r.client)
	case reply != nil:
		s.deliver(r, wire.Answer, r.reply)
	}
}

// passPart streams a partial reply if its client can take one, and otherwise keeps it.
func (s *state) passPart(r *request, part [][]byte) {
	if r.version == wire.V01 || ordered(r.service) || len(part) > maxFrames || r.joined.Over {
		r.joined.Add(part, s.cfg.MaxJoined)
		return
	}
	r.streamed = true
	s.deliver(r, wire.AnswerPart, part)
}

func (s *state) passFinal(r *request, final [][]byte) {
	if r.joined.Finish(final, s.cfg.MaxJoined); r.joined.Over || len(final) > maxFrames {
		s.fail(r, DropTooLarge)
	} else {
		s.answer(r, r.joined.Frames)
	}
}

func (s *state) deliver(r *request, kind wire.Kind, body [][]byte) {
	if _, listed := s.limits(r.key); !listed && r.key != (curve.Key{}) {
		s.forbid(r.key, "a reply", r.service)
		s.outboxes.cutOff(r.client, s.now) // or it could take the next for this one
		return
	}
	m := wire.Message{Version: r.version, Kind: kind, Service: r.service, Body: body}
	wire.Trace(s.log, "send", m)
	s.outboxes.put(r.client, m.Frames(), s.now)
}

func (s *state) joinLine(r *request) bool {
	l := s.lines[r.client]
	if l == nil {
		l = &line{}
		s.lines[r.client] = l
	}
	if s.lined >= maxLined && len(l.requests) >= fairLine {
		s.outboxes.cutOff(r.client, s.now)
		return false
	}
	l.requests = append(l.requests, r)
	s.lined++
	return true
}

func (s *state) advanceLine(client zsock.Peer) {
	l := s.lines[client]
	for len(l.requests) > 0 && l.requests[0].settled {
		if r := l.requests[0]; r.reply != nil {
			s.deliver(r, wire.Answer, r.reply)
		} else {
			s.outboxes.cutOff(client, s.now) // or the next reply would be taken for this one
		}
		l.requests[0] = nil
		l.requests = l.requests[1:]
		s.lined--
	}
	if len(l.requests) == 0 {
		delete(s.lines, client)
	}
}
