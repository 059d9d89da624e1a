package broker

import (
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/transport"
)

// A randomRun has peers send commands that are well formed, and otherwise arbitrary.
type randomRun struct {
	*rig
	random *rand.Rand
	links  map[string]*randomLink
	steps  []string
}

type randomLink struct {
	*link
	lastID        int
	given, wanted []string // the ids that it has as a worker, and as a client or a dispatcher
	watches       bool
	services      []string
}

func (r *randomRun) oneOf(choices ...string) string {
	if len(choices) == 0 {
		return "2"
	}
	return choices[r.random.IntN(len(choices))]
}

func (r *randomRun) recent(ids []string) string { return r.oneOf(ids[max(0, len(ids)-4):]...) }
func (r *randomRun) service() string {
	return r.oneOf("s", "s", "s", "t", "titanic.wait", "titanic.close")
}

func (r *randomRun) note(step ...any) { r.steps = append(r.steps, fmt.Sprintln(step...)) }

func (r *randomRun) body() string {
	if r.random.IntN(40) == 0 {
		return large(70_000)
	}
	return r.oneOf("x", "y", "id|9", "200")
}

func (r *randomRun) command(l *randomLink) string {
	l.lastID += 2
	id := fmt.Sprint(l.lastID)
	switch n := r.random.IntN(100); {
	case n < 14:
		l.services = append(l.services, r.service())
		return fmt.Sprintf("READY 0 %d %s|w", r.random.IntN(4), l.services[len(l.services)-1])
	case n < 26 && !r.OnStandby():
		l.wanted = append(l.wanted, id)
		return fmt.Sprintf("REQUEST %s %d %s|%s", id, r.random.IntN(2), r.service(), r.body())
	case n < 29:
		l.watches = true
		return "WATCH 0 0"
	case n < 45 && l.watches:
		l.wanted = append(l.wanted, id)
		return fmt.Sprintf("RUN %s 0 %s|%s|%s", id, r.service(), r.oneOf("1", "2", "3"), r.body())
	case n < 55 && l.watches:
		return r.oneOf("STOP ", "RESUME ", "RESUME ", "WORKERS ") + r.recent(l.wanted) + " 0"
	case n < 60:
		return "RELEASE " + r.recent(l.wanted) + " 0"
	case n < 65 && len(l.services) > 0:
		l.given = append(l.given, fmt.Sprint(l.lastID+1))
		return fmt.Sprintf("CLAIM %d 0 %s|1|%s", l.lastID+1, r.oneOf(l.services...), r.oneOf("running", "finished"))
	case n < 85:
		return r.oneOf("REPLY ", "REPLY ", "PART ", "PROGRESS ") + r.recent(l.given) + " 0 " + r.body()
	case n < 96:
		return "FAILED " + r.recent(l.given) + " " + r.oneOf("1", "1", "1", "2", "3", "4", "5", "6")
	case n < 99:
		return "PING 0 1000"
	}
	return "GOODBYE 0 " + r.oneOf("0", "1")
}

func (r *randomRun) multiplexedStep() {
	name := r.oneOf("a", "b", "c", "d")
	l := r.links[name]
	if l == nil {
		r.note(name, "offers")
		delete(r.sent, name)
		delete(r.faults, name)
		r.from(name, offer)
		l = &randomLink{link: &link{rig: r.rig, name: name}}
		r.links[name] = l
	}
	command := r.command(l)
	r.note(name, command[:min(60, len(command))])
	l.says(command)
	for _, heard := range l.received {
		switch fields := strings.Fields(heard); fields[0] {
		case "REQUEST", "RUN":
			l.given = append(l.given, fields[1])
		case "CLAIM":
			l.wanted = append(l.wanted, fields[1])
		case "GOODBYE":
			delete(r.links, name)
		}
	}
	l.received = nil
}

func (r *randomRun) plainStep() {
	name := r.oneOf("p", "q")
	message := r.oneOf(ready+r.service(), heartbeat, disconnect)
	for _, sent := range r.sent[name] {
		if rest, isRequest := strings.CutPrefix(sent, requestTo); isRequest && r.random.IntN(4) > 0 {
			message = replyTo + strings.Split(rest, "|")[0] + "||y"
		}
	}
	if r.random.IntN(3) == 0 && !r.OnStandby() {
		name, message = "client", client+r.service()+"|id|9"
	}
	r.note(name, fmt.Sprintf("%q", message))
	delete(r.sent, name)
	r.from(name, message)
}

func (r *randomRun) step() {
	switch n, name := r.random.IntN(200), r.oneOf("a", "b", "c", "d", "p", "q", "client"); {
	case n < 160:
		r.multiplexedStep()
	case n < 184:
		r.plainStep()
	case n < 188:
		r.note("kill", name)
		r.kill(name)
		delete(r.links, name)
	case n < 190:
		r.note("block", name)
		r.faults[name] = transport.ErrBlocked
	case n < 197:
		d := time.Duration(r.random.IntN(4000)) * time.Millisecond
		r.note("unblock, and pass", d)
		clear(r.faults)
		r.pass(d)
	case n < 198:
		r.note("StandBy")
		r.StandBy()
	case n < 199:
		r.note("DismissIdle")
		r.DismissIdle()
	}
	if r.OnStandby() && r.random.IntN(8) == 0 {
		r.note("Serve")
		r.Serve()
	}
}

// checkCounts compares what the services have counted with what the workers have.
func (r *randomRun) checkCounts() {
	busy := 0
	for name, load := range r.Loads() {
		if busy += load.Busy; load.Busy < 0 || load.Busy > load.Workers || load.Slowed < 0 {
			r.t.Fatalf("%s has the load %+v", name, load)
		}
	}
	if unanswered := r.Usage().Unanswered; busy != unanswered {
		r.t.Fatalf("%d slots are busy, and %d requests are unanswered", busy, unanswered)
	}
}

func TestRandomCommandsLeaveNothingBehind(t *testing.T) {
	for seed := range uint64(300) {
		passed := t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := &randomRun{rig: newRig(t, Config{}), random: rand.New(rand.NewPCG(seed, 0)), links: map[string]*randomLink{}}
			defer func() {
				if p := recover(); p != nil {
					t.Errorf("%v\n%s", p, debug.Stack())
				}
				if t.Failed() {
					t.Log("the last steps:\n", strings.Join(r.steps[max(0, len(r.steps)-40):], ""))
				}
			}()
			for range 400 {
				r.step()
				r.checkCounts()
			}
			clear(r.awaited)
			r.holdsNothing()
		})
		if !passed {
			return
		}
	}
}
