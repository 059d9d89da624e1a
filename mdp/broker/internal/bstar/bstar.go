// Package bstar decides which broker of a primary and backup pair serves: the
// Binary Star pattern. It has no socket and no clock.
package bstar

// A Role is what a broker was started as.
type Role string

// The roles.
const (
	Primary Role = "primary"
	Backup  Role = "backup"
)

// A State is what a broker is now.
type State string

// The states. Only an active broker serves.
const (
	Starting State = "starting" // it has yet to learn what its peer is
	Active   State = "active"
	Passive  State = "passive"
)

// An Event is something that can change a State.
type Event string

// The events.
const (
	PeerStarting Event = "peer starting"
	PeerActive   Event = "peer active"
	PeerPassive  Event = "peer passive"
	// PeerIsTwin stands for any news from a peer that has the same Role.
	PeerIsTwin Event = "peer is twin"
	// A client asks for service: while the peer is heard, or has been silent for two heartbeats.
	Call      Event = "call"
	CallAlone Event = "call alone"
)

// A Fault is something that must not happen to a pair. The zero value is none.
type Fault string

// The faults.
const (
	TwoPrimaries Fault = "two_primaries"
	TwoBackups   Fault = "two_backups"
	TwoActives   Fault = "two_actives"
	TwoPassives  Fault = "two_passives"
)

// Heard returns the Event for a peer's news.
func Heard(own, peer Role, state State) (e Event, valid bool) {
	e, valid = map[State]Event{Starting: PeerStarting, Active: PeerActive, Passive: PeerPassive}[state]
	if peer == own {
		e = PeerIsTwin
	}
	return e, valid && (peer == Primary || peer == Backup)
}

// Next is the state machine.
func Next(role Role, state State, event Event) (State, Fault) {
	// Where the two are alike, the primary is to serve and the backup is not.
	settled, twins := Active, TwoPrimaries
	if role == Backup {
		settled, twins = Passive, TwoBackups
	}
	switch {
	case event == PeerIsTwin:
		return state, twins
	case state == Active && event == PeerActive:
		return settled, TwoActives
	case state == Passive && event == PeerPassive:
		return settled, TwoPassives
	case state == Passive && event == CallAlone:
		return Active, ""
	case state == Starting && event == PeerActive:
		return Passive, ""
	case state == Starting && event == PeerPassive: // this one was active, and came back before it was missed
		return Active, ""
	case state == Starting && role == Primary && (event == PeerStarting || event == CallAlone):
		return Active, ""
	}
	return state, ""
}
