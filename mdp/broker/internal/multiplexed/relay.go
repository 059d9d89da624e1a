package multiplexed

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
	"github.com/titanicmq/titanic/mdp/internal/parts"
)

// relays are the attempts of a link that is a dispatcher, until it releases them.
type relays struct {
	link       *link
	dispatcher routing.Dispatcher
	byID       map[uint64]*relay
	lastClaim  uint64 // the ids of claims are odd
}

// A relay passes on what becomes of one attempt. It implements delivery.Listener.
type relay struct {
	link     *link
	id       uint64
	attempt  *routing.Attempt
	released bool
}

func (l *link) becomeDispatcher() {
	if l.relays == nil {
		rs := &relays{link: l, byID: map[uint64]*relay{}, lastClaim: 1}
		l.relays, rs.dispatcher.OnCapacity, rs.dispatcher.OnClaim = rs, rs.reportCapacity, rs.offerClaim
		l.channel.AddDispatcher(&rs.dispatcher)
	}
}

func (rs *relays) reportCapacity(service string, capacity delivery.Capacity) {
	rs.link.send(multiplex.NewCapacity(service, capacity))
}

func (rs *relays) offerClaim(a *routing.Attempt, claim delivery.Claim) {
	rs.lastClaim += 2
	rs.byID[rs.lastClaim] = &relay{link: rs.link, id: rs.lastClaim, attempt: a}
	rs.link.send(multiplex.NewClaim(rs.lastClaim, claim))
}

// dispatch takes a command that only a dispatcher sends.
func (l *link) dispatch(c *multiplex.Command) error {
	switch {
	case l.relays != nil:
	case c.Kind == multiplex.Run || c.Kind == multiplex.Workers:
		return fmt.Errorf("it has sent %s before WATCH", c.Kind)
	default:
		return nil
	}
	switch r := l.relays.byID[c.ID]; {
	case c.Kind == multiplex.Workers && l.Unsent() > l.QueueSize:
		l.Failed(c.ID, delivery.ErrNotRead)
	case c.Kind == multiplex.Workers:
		list, err := json.Marshal(l.Core.Workers())
		l.Reply(c.ID, [][]byte{list})
		return err
	case c.Kind == multiplex.Run:
		return l.relays.run(c)
	case r == nil:
	case c.Kind == multiplex.Stop:
		r.attempt.Stop()
	default:
		r.attempt.Resume(r)
	}
	return nil
}

func (rs *relays) run(c *multiplex.Command) error {
	label, err := c.ParseLabel()
	if err != nil {
		return err
	}
	if c.ID%2 != 0 || rs.byID[c.ID] != nil {
		return errors.New("its RUN has an id that is odd, or in use")
	}
	r := &relay{link: rs.link, id: c.ID}
	r.attempt, rs.byID[c.ID] = rs.link.Core.NewAttempt(&rs.dispatcher, c.Service, label, parts.Padded(c.Frames), r), r
	r.attempt.Start()
	return nil
}

// release reports whether the id was that of an attempt.
func (rs *relays) release(id uint64) bool {
	r := rs.byID[id]
	if r != nil {
		delete(rs.byID, id)
		r.released = true
		r.attempt.Release()
	}
	return r != nil
}

func (r *relay) Waiting() { r.link.send(&multiplex.Command{Kind: multiplex.Waiting, ID: r.id}) }
func (r *relay) Started() { r.link.send(&multiplex.Command{Kind: multiplex.Started, ID: r.id}) }

// Assigned costs a quick attempt no packet, since it goes with the reply.
func (r *relay) Assigned(worker string) { r.link.sendLater(multiplex.NewAssigned(r.id, worker)) }

func (r *relay) Progress(p delivery.Progress) { r.link.send(multiplex.NewProgress(r.id, p)) }

func (r *relay) End(reply [][]byte, err error) {
	switch {
	case r.released:
	case err != nil:
		r.link.Failed(r.id, err)
	default:
		r.link.Reply(r.id, reply)
	}
}
