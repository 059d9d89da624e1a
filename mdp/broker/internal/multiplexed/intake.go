package multiplexed

import (
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

// A link can always send a Window of a large command. It gets credit for more only once that
// command is admitted, and then to its end. So the admitted commands bound the memory.
//
// Commands are admitted while they fit in poolSize together. So that slow senders do not hold
// up the rest, one more is admitted every passInterval, up to mostAdmitted.
const (
	poolSize     = 32 << 20
	mostAdmitted = 12
	passInterval = 250 * time.Millisecond
	// stallLimit is how long the sender of an admitted command may pause, while others wait.
	stallLimit = 10 * time.Second
	// checkInterval is how often the links that wait for credit are looked at, if nothing happens.
	checkInterval = 20 * time.Millisecond
)

type intake struct {
	admitted     []*link
	size         int // of their commands
	lastAdmitted time.Time
	waiting      []*link // for credit, longest first
}

// receiving is the state of the large commands that come from a link's peer.
type receiving struct {
	admitted     *multiplex.Arriving
	largeCallTo  string    // the service of its latest large command, if that is a call
	waitingSince time.Time // zero unless it is in intake.waiting
	credited     time.Time
}

// considerCredit follows each packet.
func (l *link) considerCredit() {
	if l.admitted != l.in.Arriving() {
		l.leavePool()
	}
	if l.in.OwesCredit() && !l.ended && l.waitingSince.IsZero() && !l.tryCredit() {
		l.waitingSince, l.intake.waiting = l.Core.Now(), append(l.intake.waiting, l)
	}
}

// tryCredit reports whether the link could be given credit.
func (l *link) tryCredit() bool {
	if l.admitted == nil && !l.admit() {
		return false
	}
	l.credited = l.Core.Now()
	l.in.GiveCredit(&l.out)
	l.scheduleFlush()
	return true
}

func (l *link) admit() bool {
	in, now, arriving := &l.intake, l.Core.Now(), l.in.Arriving()
	var waited time.Duration
	if !l.waitingSince.IsZero() {
		waited = now.Sub(l.waitingSince)
	}
	switch {
	case l.largeCallTo != "" && l.channel.CallMustWait(l.largeCallTo):
		return false
	case arriving == nil:
		return true
	case (arriving.Head.Kind == multiplex.Reply || arriving.Head.Kind == multiplex.Part) && l.channel.ReplyMustWait(arriving.Head.ID, waited):
		return false
	case arriving.Size <= multiplex.Window:
		return true
	}
	hasPass := len(in.admitted) < mostAdmitted && now.Sub(in.lastAdmitted) >= passInterval
	if in.size > 0 && in.size+arriving.Size > poolSize && !hasPass {
		return false
	}
	l.admitted, in.admitted, in.size, in.lastAdmitted = arriving, append(in.admitted, l), in.size+arriving.Size, now
	return true
}

func (l *link) leavePool() {
	if in := &l.intake; l.admitted != nil {
		in.admitted = slices.DeleteFunc(in.admitted, func(other *link) bool { return other == l })
		in.size, l.admitted = in.size-l.admitted.Size, nil
	}
}

// advanceIntake gives credit to those that need wait no longer, and returns when to look again, or zero.
func (a *Adapter) advanceIntake() time.Time {
	in, now := &a.intake, a.Core.Now()
	in.waiting = slices.DeleteFunc(in.waiting, func(l *link) bool {
		if !l.ended && !l.tryCredit() {
			return false
		}
		l.waitingSince = time.Time{}
		return true
	})
	if len(in.waiting) == 0 {
		return time.Time{}
	}
	if len(in.admitted) >= mostAdmitted {
		for _, l := range slices.Clone(in.admitted) {
			if now.Sub(l.credited) >= stallLimit {
				l.channel.DismissFor(routing.DropSlowPeer, "it has stopped in the middle of a large command")
			}
		}
	}
	return now.Add(checkInterval)
}
