package broker

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/mdp/broker/internal/bstar"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// A broker of a pair that is not active says nothing at all. It does note the
// workers that register, so that it has them the moment it takes over.

// A Role is a broker's place in a pair.
type Role = bstar.Role

// The roles. When both brokers start, the primary serves.
const (
	Primary = bstar.Primary
	Backup  = bstar.Backup
)

// A PairState is starting, active or passive.
type PairState = bstar.State

// The states of a broker in a pair. Only an active one serves.
const (
	Starting = bstar.Starting
	Active   = bstar.Active
	Passive  = bstar.Passive
)

// A PairFault is two_primaries, two_backups, two_actives or two_passives.
type PairFault = bstar.Fault

// Pair makes a Broker one of two, of which only one serves at a time. With
// CURVE, both need the same certificate. Every field is required.
type Pair struct {
	Role Role
	// Bind is where this broker publishes its state, and Peer where the other does.
	Bind, Peer string
}

// PairStatus is what a broker of a pair knows.
type PairStatus struct {
	Role  Role
	State PairState
	// PeerHeard is false once the peer has been silent for two heartbeats.
	PeerHeard bool
	// Fault is one that was seen within two heartbeats.
	Fault PairFault
	// Faults counts how often each has begun.
	Faults map[PairFault]uint64
}

var faultAdvice = map[PairFault]string{
	bstar.TwoPrimaries: "both brokers were started as the primary, or the peer's endpoint is this broker's own",
	bstar.TwoBackups:   "both brokers were started as the backup, or the peer's endpoint is this broker's own",
	bstar.TwoActives:   "both brokers have been serving, so the link between them was down; the backup stands down",
	bstar.TwoPassives:  "neither broker was serving; the primary does",
}

type pair struct {
	PairStatus
	publish   func(news [][]byte)
	heard     time.Time // or when waiting for the peer began
	ticked    time.Time
	faulted   time.Time
	announced time.Time // the fault
}

func (s *state) joinPair(role Role, publish func([][]byte)) {
	s.pair = &pair{publish: publish, PairStatus: PairStatus{Role: role, State: Starting, Faults: map[PairFault]uint64{}}}
	for fault := range faultAdvice {
		s.pair.Faults[fault] = 0
	}
}

func (s *state) serving() bool { return s.pair == nil || s.pair.State == Active }

// peerSilent does not hold a pause of this process against the peer.
func (s *state) peerSilent() bool {
	p := s.pair
	if s.now.Sub(p.ticked) > s.cfg.Heartbeat {
		p.heard = s.now
	}
	p.ticked = s.now
	return s.now.Sub(p.heard) >= 2*s.cfg.Heartbeat
}

// tickPair publishes several times a heartbeat, so that no one late message matters.
func (s *state) tickPair() {
	p := s.pair
	if s.peerSilent() && p.PeerHeard {
		p.PeerHeard = false
		s.log.Warn("the other broker of the pair is silent", "state", string(p.State))
	}
	if s.now.Sub(p.faulted) >= 2*s.cfg.Heartbeat {
		p.Fault = ""
	}
	if !s.draining() {
		p.publish(frame.Text(string(p.Role), string(p.State)))
	}
}

func (s *state) hearPeer(news [][]byte) {
	p := s.pair
	event, valid := bstar.Heard(p.Role, Role(news[0]), PairState(news[len(news)-1]))
	if !valid || len(news) != 2 {
		s.drops.count(DropMalformed, 1)
		return
	}
	if p.heard = s.now; !p.PeerHeard {
		p.PeerHeard = true
		s.log.Info("the other broker of the pair is heard", "its_role", string(news[0]), "its_state", string(news[1]))
	}
	s.stepPair(event)
}

// admitCall reports whether a client's call is served, perhaps by taking over.
func (s *state) admitCall(service string) bool {
	if s.serving() || service == wire.Ping {
		return s.serving()
	}
	if s.peerSilent() {
		s.stepPair(bstar.CallAlone)
	} else {
		s.stepPair(bstar.Call)
	}
	if !s.serving() {
		s.drops.count(DropPassive, 1)
	}
	return s.serving()
}

func (s *state) stepPair(event bstar.Event) {
	p := s.pair
	next, fault := bstar.Next(p.Role, p.State, event)
	if fault != "" {
		s.reportFault(fault)
	}
	if next == p.State {
		return
	}
	if p.State == Active {
		// The peer learns of the fault only from this, if the link has just come back.
		p.publish(frame.Text(string(p.Role), string(p.State)))
		s.sendAway(DropPassive)
	}
	log := s.log.Info
	if event == bstar.CallAlone {
		log = s.log.Warn
	}
	log("this broker is now "+string(next), "role", string(p.Role), "cause", string(event))
	p.State = next
	s.tickPair()
	for _, w := range s.workers { // they have heard nothing so far, and some may have gone
		s.probe(w)
	}
}

func (s *state) reportFault(fault PairFault) {
	p := s.pair
	if p.Fault != fault {
		p.Faults[fault]++
	}
	if p.Fault != fault || s.now.Sub(p.announced) >= reportEvery {
		p.announced = s.now
		s.log.Error("the pair is broken: "+faultAdvice[fault], "fault", string(fault), "state", string(p.State))
	}
	p.Fault, p.faulted = fault, s.now
}

func (p *pair) status() PairStatus {
	status := p.PairStatus
	status.Faults = maps.Clone(p.Faults)
	return status
}

func (p *pair) ready() error {
	switch {
	case p.State == Active:
		return nil
	case p.Fault != "":
		return fmt.Errorf("%s: %s", p.State, faultAdvice[p.Fault])
	case p.State == Passive:
		return errors.New("passive: it takes over when the other broker is silent and a client calls")
	}
	return errors.New("starting: the other broker has not been heard as active or passive")
}
