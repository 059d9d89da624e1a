package bstar

import "testing"

func TestEveryStateAgainstEveryEvent(t *testing.T) {
	type outcome struct {
		State
		Fault
	}
	s, a, p := outcome{Starting, ""}, outcome{Active, ""}, outcome{Passive, ""}
	events := [...]Event{PeerStarting, PeerActive, PeerPassive, PeerIsTwin, Call, CallAlone}
	for role, states := range map[Role]map[State][len(events)]outcome{
		Primary: {
			Starting: {a, p, a, {Starting, TwoPrimaries}, s, a},
			Active:   {a, {Active, TwoActives}, a, {Active, TwoPrimaries}, a, a},
			Passive:  {p, p, {Active, TwoPassives}, {Passive, TwoPrimaries}, p, a},
		},
		Backup: {
			Starting: {s, p, a, {Starting, TwoBackups}, s, s},
			Active:   {a, {Passive, TwoActives}, a, {Active, TwoBackups}, a, a},
			Passive:  {p, p, {Passive, TwoPassives}, {Passive, TwoBackups}, p, a},
		},
	} {
		for state, want := range states {
			for i, event := range events {
				if next, fault := Next(role, state, event); (outcome{next, fault}) != want[i] {
					t.Errorf("a %s that is %s, on %q: got %s %s, want %v", role, state, event, next, fault, want[i])
				}
			}
		}
	}
}

func TestAPairThatHearsEachOtherEndsWithOneActive(t *testing.T) {
	roles, all := [2]Role{Primary, Backup}, []State{Starting, Active, Passive}
	for _, primary := range all {
		for _, backup := range all {
			for first := range 2 {
				states := [2]State{primary, backup}
				for turn := first; turn < first+4; turn++ {
					own, peer := turn%2, 1-turn%2
					event, _ := Heard(roles[own], roles[peer], states[peer])
					states[own], _ = Next(roles[own], states[own], event)
				}
				if states != [2]State{Active, Passive} && states != [2]State{Passive, Active} {
					t.Errorf("%s and %s end as %v", primary, backup, states)
				}
			}
		}
	}
}
