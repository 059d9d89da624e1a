package broker

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/broker/internal/bstar"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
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

// A pair decides whether the core serves or stands by.
type pair struct {
	PairStatus
	core      *routing.Core
	peer      *transport.Peer // the other broker
	log       *slog.Logger
	heartbeat time.Duration
	publish   func(message [][]byte)

	nextTick  time.Time
	heard     time.Time // when the peer was last heard, or when the wait for it began
	ticked    time.Time // when peerSilent was last called
	faulted   time.Time // when the Fault was last seen
	announced time.Time // when the Fault was last logged
}

func (m *machine) joinPair(cfg Config, publish func(message [][]byte)) {
	m.pair = &pair{
		PairStatus: PairStatus{Role: cfg.Pair.Role, State: Starting, Faults: map[PairFault]uint64{}},
		core:       m.Core, peer: &transport.Peer{Address: cfg.Pair.Peer}, log: cfg.Logger, heartbeat: cfg.Heartbeat, publish: publish,
	}
	for fault := range faultAdvice {
		m.pair.Faults[fault] = 0
	}
	m.StandBy()
}

func (p *pair) serving() bool { return p.State == Active }

// advance does what is due, and returns when it should next be called.
func (p *pair) advance() time.Time {
	if now := p.core.Now(); !now.Before(p.nextTick) {
		p.nextTick = now.Add(p.core.Tick())
		p.tick()
	}
	return p.nextTick
}

// peerSilent reports whether the peer has been silent for two heartbeats. If this
// process itself was paused, the count starts again.
func (p *pair) peerSilent() bool {
	if p.core.Now().Sub(p.ticked) > p.heartbeat {
		p.heard = p.core.Now()
	}
	p.ticked = p.core.Now()
	return p.core.Now().Sub(p.heard) >= 2*p.heartbeat
}

// tick publishes several times a heartbeat, so that no one late message matters.
func (p *pair) tick() {
	if p.peerSilent() && p.PeerHeard {
		p.PeerHeard = false
		p.log.Warn("the other broker of the pair is silent", "state", string(p.State))
	}
	if p.core.Now().Sub(p.faulted) >= 2*p.heartbeat {
		p.Fault = ""
	}
	if !p.core.Draining() {
		p.publish(frame.Text(string(p.Role), string(p.State)))
	}
}

func (p *pair) hear(message [][]byte) {
	event, valid := bstar.Heard(p.Role, Role(message[0]), PairState(message[len(message)-1]))
	if !valid || len(message) != 2 {
		p.core.Drop(DropMalformed, p.peer, message)
		return
	}
	if p.heard = p.core.Now(); !p.PeerHeard {
		p.PeerHeard = true
		p.log.Info("the other broker of the pair is heard", "its_role", string(message[0]), "its_state", string(message[1]))
	}
	p.step(event)
}

// admitCall reports whether a client's call is served, perhaps by taking over.
func (p *pair) admitCall(isPing bool) bool {
	if p.serving() || isPing {
		return p.serving()
	}
	if p.peerSilent() {
		p.step(bstar.CallAlone)
	} else {
		p.step(bstar.Call)
	}
	return p.serving()
}

func (p *pair) step(event bstar.Event) {
	next, fault := bstar.Next(p.Role, p.State, event)
	if fault != "" {
		p.reportFault(fault)
	}
	if next == p.State {
		return
	}
	if p.State == Active {
		// If the link has just come back, this is the peer's only chance to learn of the fault.
		p.publish(frame.Text(string(p.Role), string(p.State)))
		p.core.StandBy()
	}
	log := p.log.Info
	if event == bstar.CallAlone {
		log = p.log.Warn
	}
	log("this broker is now "+string(next), "role", string(p.Role), "cause", string(event))
	p.State = next
	p.tick()
	if p.serving() {
		p.core.Serve()
	}
}

func (p *pair) reportFault(fault PairFault) {
	if p.Fault != fault {
		p.Faults[fault]++
	}
	if p.Fault != fault || p.core.Now().Sub(p.announced) >= routing.ReportEvery {
		p.announced = p.core.Now()
		p.log.Error("the pair is broken: "+faultAdvice[fault], "fault", string(fault), "state", string(p.State))
	}
	p.Fault, p.faulted = fault, p.core.Now()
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
