package broker

import (
	"bytes"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

const offer = client + "mmi.ping|MDPX01"

// A link is a multiplexed peer of a rig. Its commands are written as their kind, id and number, and
// then their frames with | between them. A label is written as its attempt's number, and then any headers.
type link struct {
	*rig
	name     string
	out      multiplex.Outbox
	in       multiplex.Inbox
	received []string
	stingy   bool // it gives no credit
}

func (r *rig) link(name string) *link {
	l := &link{rig: r, name: name}
	r.from(name, offer)
	l.hears("WELCOME 0 0")
	return l
}

func labelOf(attempt string) []byte {
	label := delivery.Label{Job: [16]byte{attempt[0]}, Number: uint32(attempt[0] - '0'), Headers: attempt[1:]}
	return label.Bytes()
}

func parseCommand(text string) *multiplex.Command {
	fields := append(strings.SplitN(text, " ", 4), "")
	c := &multiplex.Command{}
	for c.Kind.String() != fields[0] && fmt.Sprint(byte(c.Kind)) != fields[0] {
		c.Kind++
	}
	testkit.Must(fmt.Sscan(fields[1]+" "+fields[2], &c.ID, &c.Number))
	if fields[3] != "" {
		c.Frames = split(fields[3])
	}
	switch c.Kind {
	case multiplex.Run, multiplex.Claim:
		c.Service, c.Label, c.Frames = string(c.Frames[0]), labelOf(string(c.Frames[1])), c.Frames[2:]
	case multiplex.Request, multiplex.Ready:
		c.Service, c.Frames = string(c.Frames[0]), c.Frames[1:]
	}
	return c
}

func (l *link) says(commands ...string) {
	for _, text := range commands {
		l.out.Add(parseCommand(text))
	}
	l.exchange()
}

// exchange passes packets both ways, until neither side can send more.
func (l *link) exchange() {
	for moved := true; moved; {
		packet := l.out.Next()
		if moved = packet != nil; moved {
			l.Message(l.peer(l.name), multiplex.Message(packet))
		}
		l.advance()
		for _, message := range l.sent[l.name] {
			testkit.Must(l.in.Read([]byte(strings.TrimPrefix(message, "MDPX01|")), l))
			moved = true
		}
		if delete(l.sent, l.name); !l.stingy && l.in.OwesCredit() {
			l.in.GiveCredit(&l.out)
			moved = true
		}
	}
}

func (l *link) Command(c *multiplex.Command) error {
	var frames []string
	switch c.Kind {
	case multiplex.Credit:
		l.out.Credit(c)
		return nil
	case multiplex.Run, multiplex.Claim:
		label, _ := delivery.ParseLabel(c.Label)
		frames = []string{c.Service, fmt.Sprint(label.Number, label.Headers)}
	case multiplex.Request, multiplex.Capacity:
		frames = []string{c.Service}
	}
	for _, f := range c.Frames {
		if len(f) > 1000 {
			f = fmt.Appendf(nil, "(%d bytes)", len(f))
		}
		frames = append(frames, string(f))
	}
	l.received = append(l.received, strings.TrimSpace(fmt.Sprintf("%s %d %d %s", c.Kind, c.ID, c.Number, strings.Join(frames, "|"))))
	return nil
}

func (l *link) Limit(*multiplex.Command) int { return transport.MaxMessage }

func (l *link) TooLarge(_ *multiplex.Command, discarded *transport.TooLargeError) error {
	return discarded
}

// hears checks what the peer was sent since the last check.
func (l *link) hears(want ...string) {
	l.t.Helper()
	l.exchange()
	got := l.received
	l.received = nil
	testkit.Frames(l.t, frame.Text(got...), want...)
}

func (r *rig) holdsNothing() {
	r.t.Helper()
	for name := range r.peers {
		r.kill(name)
	}
	r.pass(time.Minute)
	testkit.Equal(r.t, r.Usage(), routing.Usage{})
}

func large(size int) string { return strings.Repeat("x", size) }

func TestAnOfferIsAcceptedInEitherVersionUnlessThatIsTurnedOff(t *testing.T) {
	r := newRig(t, Config{})
	r.link("old").says("PING 0 0", "99 0 0 unknown")
	r.from("new", "MDPC02|\x01|mmi.ping|MDPX01")
	(&link{rig: r, name: "new"}).hears("WELCOME 0 0")
	r.from("plain", client+"mmi.ping|MDPX02")
	r.got("plain", client+"mmi.ping|501")
	r.dropped(map[DropReason]uint64{})

	r = newRig(t, Config{NoMultiplex: true})
	r.from("peer", offer)
	r.got("peer", client+"mmi.ping|501")
}

func TestAPeerThatBreaksTheProtocolGetsOneGoodbyeAndCanStartAfresh(t *testing.T) {
	for name, offend := range map[string]func(*link){
		"a plain message":          func(l *link) { l.from(l.name, heartbeat) },
		"half a command":           func(l *link) { l.from(l.name, "MDPX01|\x02") },
		"a reserved name":          func(l *link) { l.says("READY 0 1 mmi.x|w") },
		"a run without a watch":    func(l *link) { l.says("RUN 2 0 s|1|x") },
		"too many headers":         func(l *link) { l.says("WATCH 0 0", "RUN 2 0 s|1"+large(delivery.MaxHeaders+1)+"|x") },
		"a claim without a ready":  func(l *link) { l.says("CLAIM 1 0 s|1|running") },
		"a claim with an even id":  func(l *link) { l.says("READY 0 0 s|w", "CLAIM 2 0 s|1|running") },
		"a claim that is repeated": func(l *link) { l.says("READY 0 0 s|w", "CLAIM 1 0 s|1|running", "CLAIM 1 0 s|1|running") },
		"a connection made again":  func(l *link) { l.kill(l.name) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Config{})
			l := r.link("peer")
			offend(l)
			l.says("PING 0 0")
			l.says("PING 0 0")
			l.hears("GOODBYE 0 0")
			l = r.link("peer")
			l.says("PING 0 0")
			l.hears("PONG 0 0")
			r.holdsNothing()
		})
	}
}

func TestAWorkerGetsOnlyAsManyRequestsAsItHasSlotsAndAnswersInAnyOrder(t *testing.T) {
	r := newRig(t, Config{})
	w, c := r.link("worker"), r.link("client")
	w.says("READY 0 2 s|name")
	c.says("REQUEST 2 0 s|a", "REQUEST 4 1 s|b")
	r.from("plain", client+"s|c")
	w.hears("REQUEST 2 1 s|a", "REQUEST 4 1 s|b")
	testkit.Equal(t, r.Loads()["s"], routing.Load{Workers: 2, Busy: 2, Queued: 1})

	w.says("PART 4 0 B1", "PART 2 0 A1", "REPLY 4 0 B2", "REPLY 2 0 A2", "REPLY 2 0 again")
	c.hears("PART 4 0 B1", "REPLY 4 0 B2", "REPLY 2 0 A1|A2")
	w.hears("REQUEST 6 1 s|c")
	w.says("READY 0 0 s|name")
	c.says("REQUEST 6 0 s|d")
	w.says("REPLY 6 0 C")
	w.hears()
	r.got("plain", client+"s|C")
	r.present("s", "404")

	r.from("plain worker", ready+"s")
	r.got("plain worker", requestTo+"client||d")
	r.from("plain worker", replyTo+"client||D")
	c.hears("REPLY 6 0 D")
	r.holdsNothing()
}

func TestTheRequestsOfALostWorkerArePassedOnInOrder(t *testing.T) {
	r := newRig(t, Config{})
	first, second, c := r.link("first"), r.link("second"), r.link("client")
	first.says("READY 0 3 s|first")
	c.says("REQUEST 2 0 s|a", "REQUEST 4 0 s|b", "REQUEST 6 0 s|c", "REQUEST 8 0 s|d")
	r.kill("first")
	second.says("READY 0 9 s|second")
	second.hears("REQUEST 2 1 s|a", "REQUEST 4 1 s|b", "REQUEST 6 1 s|c", "REQUEST 8 1 s|d")
	second.says("FAILED 2 1", "FAILED 10 1", "FAILED 12 1", "FAILED 14 1")
	c.hears("FAILED 2 1")
	testkit.Equal(t, r.Workers()[0].Failures, 4)
}

func TestASilentWorkerKeepsItsRequestsAndGetsNoMore(t *testing.T) {
	r := newRig(t, Config{})
	w, c := r.link("worker"), r.link("client")
	w.says("READY 0 2 s|w", "PING 0 10000")
	c.says("REQUEST 2 0 s|a")
	r.pass(29 * time.Second)
	testkit.Equal(t, r.Workers()[0].Silent, false)
	r.pass(time.Hour)
	c.says("REQUEST 4 0 s|b")
	w.hears("PONG 0 0", "REQUEST 2 1 s|a")
	testkit.Equal(t, r.Workers()[0].Silent, true)
	w.says("PING 0 10000")
	w.hears("REQUEST 4 1 s|b", "PONG 0 0")
}

func TestADispatcherIsToldOfWorkersAndOfWhatBecomesOfEachAttempt(t *testing.T) {
	r := newRig(t, Config{})
	r.from("plain", ready+"s")
	d, w := r.link("dispatcher"), r.link("worker")
	d.says("WATCH 0 0", "RUN 2 0 absent|1|x", "RUN 4 0 s|1|a", "RUN 6 0 s|2|b", "RUN 8 0 s|3|c", "STOP 8 0")
	d.hears("CAPACITY 0 1 s", "FAILED 2 6", "ASSIGNED 4 0 at-plain", "WAITING 6 0", "WAITING 8 0", "FAILED 8 4")
	r.got("plain", requestTo+"broker||a")

	w.says("READY 0 1 s|w")
	w.hears("RUN 2 0 s|2|b")
	w.says("PROGRESS 2 2000000 far")
	r.kill("plain")
	d.hears("CAPACITY 1 2 s", "ASSIGNED 6 0 w", "STARTED 6 0", "PROGRESS 6 1000000 far", "CAPACITY 1 1 s", "FAILED 4 1")
	d.says("STOP 6 0", "STOP 6 0")
	w.hears("STOP 2 0")
	w.says("FAILED 2 4")
	d.says("RUN 10 0 s|4|d")
	w.says("GOODBYE 0 1")
	d.hears("FAILED 6 4", "ASSIGNED 10 0 w", "CAPACITY 0 0 s", "FAILED 10 3")
	r.holdsNothing()
}

func TestAttemptsOutliveTheirDispatcherUntilTheyAreReleased(t *testing.T) {
	r := newRig(t, Config{})
	d, w := r.link("first"), r.link("worker")
	w.says("READY 0 5 s|w")
	d.says("WATCH 0 0", "RUN 2 0 s|1|stored", "RUN 4 0 s|2|unstored", "RUN 6 0 s|3|running", "RUN 8 0 s|4|stopped")
	w.says("REPLY 2 0 A", "REPLY 4 0 B")
	d.says("RELEASE 2 0", "STOP 8 0")
	w.received = nil
	w.hears("RELEASE 2 0", "STOP 8 0")
	w.says("REPLY 4 0 B")
	r.kill("first")
	w.hears()

	d = r.link("second")
	d.says("WATCH 0 0")
	finished, running := 3, 5
	if strings.HasSuffix(d.received[0], "running") {
		finished, running = running, finished
	}
	testkit.Contains(t, strings.Join(d.received[:2], ","), fmt.Sprintf("CLAIM %d 0 s|2|finished", finished), fmt.Sprintf("CLAIM %d 0 s|3|running", running))
	d.received = d.received[2:]
	d.hears("CAPACITY 1 3 s")
	w.says("REPLY 6 0 dropped")
	d.says(fmt.Sprint("RESUME ", running, " 0"), fmt.Sprint("RELEASE ", finished, " 0"))
	w.hears("RESUME 6 0", "RELEASE 4 0")
	w.says("REPLY 6 0 C", "REPLY 8 0 too late", "PING 0 0")
	w.hears("RELEASE 8 0", "PONG 0 0")
	d.hears("CAPACITY 1 4 s", fmt.Sprint("ASSIGNED ", running, " 0 w"), fmt.Sprint("REPLY ", running, " 0 C"), "CAPACITY 1 5 s")
	r.holdsNothing()
}

func TestAWorkersClaimsTakeItsSlotsAndReachTheDispatcherBeforeThose(t *testing.T) {
	r := newRig(t, Config{})
	d, w := r.link("dispatcher"), r.link("worker")
	d.says("WATCH 0 0")
	w.says("READY 0 0 s|w", "CLAIM 1 6000 s|1|running", "CLAIM 3 0 s|2|running", "READY 0 3 s|w")
	d.hears("CLAIM 3 6000 s|1|running", "CLAIM 5 0 s|2|running", "CAPACITY 1 1 s")
	d.says("RESUME 3 0", "RELEASE 5 0")
	w.hears("RESUME 1 0", "STOP 3 0")
	w.says("FAILED 3 4")
	d.hears("CAPACITY 1 2 s", "ASSIGNED 3 0 w", "CAPACITY 1 3 s")
	d.says("WORKERS 2 0")
	testkit.Contains(t, d.received[0], `REPLY 2 0 [{"name":"w","service":"s","address":"at-worker","slots":3,"busy":1,`, `"milliseconds":6000`)
}

func TestAStoppingBrokerDoesNotTellItsDispatcherThatWorkersWereLost(t *testing.T) {
	r := newRig(t, Config{})
	d, w := r.link("dispatcher"), r.link("worker")
	w.says("READY 0 1 s|w")
	d.says("WATCH 0 0", "RUN 2 0 s|1|x")
	r.Stop()
	d.hears("CAPACITY 1 1 s", "ASSIGNED 2 0 w", "GOODBYE 0 0")
	w.hears("RUN 2 0 s|1|x", "GOODBYE 0 0")
}

func TestOnlyAPeerThatMayPoseAsTitanicMayDispatch(t *testing.T) {
	r := newRig(t, Config{Integrated: map[string]Service{"titanic.submit": func([][]byte, func([][]byte)) {}}})
	peer := r.link("peer")
	peer.says("WATCH 0 0")
	peer.hears("GOODBYE 0 0")

	server, public := serverWithKeys(t, curve.Limits{}, curve.Limits{Role: curve.Work}, curve.Limits{Role: curve.Submit, Services: []string{"a"}})
	r = newRig(t, Config{Curve: server})
	r.keys = map[string]curve.Key{"server": public[0], "worker": public[1], "client": public[2]}
	for name, want := range map[string]string{"server": "PONG 0 0", "worker": "GOODBYE 0 0", "client": "GOODBYE 0 0"} {
		peer := r.link(name)
		peer.says("WATCH 0 0", "PING 0 0")
		peer.hears(want)
	}
	c := r.link("client")
	c.says("REQUEST 2 0 titanic.request|b|x", "READY 0 1 a|w")
	c.hears("REPLY 2 0 400 this key is not allowed to do that", "GOODBYE 0 0")
}

func TestAPassiveBrokerAcceptsTheOfferAndIsOtherwiseSilent(t *testing.T) {
	r, published := paired(t, Backup)
	r.pair.hear(frame.Text("primary", "active"))
	r.pass(3 * time.Second)
	d, w := r.link("dispatcher"), r.link("worker")
	d.says("WATCH 0 0", "PING 0 1000")
	w.says("READY 0 1 s|w", "CLAIM 1 0 s|1|finished", "PING 0 1000")
	d.hears()
	w.hears()
	testkit.Equal(t, *published, "backup passive")
	r.link("client").says("REQUEST 2 0 s|x")
	w.hears("REQUEST 2 1 s|x")
	d.hears("CLAIM 3 0 s|1|finished", "CAPACITY 1 1 s")
}

func TestTheWaitOfAClientThatHasGivenItUpIsStopped(t *testing.T) {
	r := newRig(t, Config{})
	server, c := r.link("server"), r.link("client")
	server.says("READY 0 9 titanic.wait|t", "READY 0 9 titanic.close|t")
	c.says("REQUEST 2 0 titanic.wait|id|9", "REQUEST 4 0 titanic.close|id", "RELEASE 2 0", "RELEASE 4 0")
	r.pass(time.Second)
	server.hears("REQUEST 2 1 titanic.wait|id|9", "REQUEST 4 1 titanic.close|id", "STOP 2 0")
}

func TestALargeReplyHoldsUpNoSmallOneAndFailsAloneIfItsClientDoesNotRead(t *testing.T) {
	const size = 3 << 20
	r := newRig(t, Config{QueueSize: 8 << 20, Integrated: map[string]Service{
		"large": func(_ [][]byte, answer func([][]byte)) { answer([][]byte{make([]byte, size)}) },
		"small": func(request [][]byte, answer func([][]byte)) { answer(request) },
	}})
	c := r.link("client")
	c.stingy = true
	c.says("REQUEST 2 0 large|x", "REQUEST 4 0 large|x", "REQUEST 6 0 large|x", "REQUEST 8 0 small|x")
	c.hears("FAILED 6 9", "REPLY 8 0 x")
	c.says("PING 0 0", "RELEASE 2 0")
	c.hears("PONG 0 0")
	c.stingy = false
	c.hears(fmt.Sprintf("REPLY 4 0 (%d bytes)", size))
	r.holdsNothing()
}

func TestAClientThatLeavesItsSmallRepliesUnreadIsDismissed(t *testing.T) {
	r := newRig(t, Config{QueueSize: 1 << 20, Integrated: map[string]Service{"s": func(request [][]byte, answer func([][]byte)) { answer(request) }}})
	c := r.link("client")
	r.unsent["client"] = routing.ClientWindow
	for i := range 60 {
		c.says(fmt.Sprint("REQUEST ", 2*i, " 0 s|", large(20_000)))
	}
	c.hears("GOODBYE 0 0")
	r.dropped(map[DropReason]uint64{DropSlowPeer: 1})
}

func TestSmallPartsBehindALargeOneCountAsUnread(t *testing.T) {
	r := newRig(t, Config{QueueSize: 4 << 20})
	w, c := r.link("worker"), r.link("client")
	c.stingy = true
	w.says("READY 0 1 s|w")
	c.says("REQUEST 2 1 s|x")
	w.says("PART 2 0 " + large(2<<20))
	for range 250 {
		w.says("PART 2 0 " + large(20_000))
	}
	c.hears("GOODBYE 0 0")
}

func TestADispatcherThatDoesNotReadIsRefusedTheListOfWorkers(t *testing.T) {
	r := newRig(t, Config{QueueSize: 1 << 20})
	w, d := r.link("worker"), r.link("dispatcher")
	for i := range 500 {
		w.says(fmt.Sprint("READY 0 0 s", i, "|", large(200)))
	}
	d.stingy = true
	d.says("WATCH 0 0")
	for i := range 20 {
		d.says(fmt.Sprint("WORKERS ", 2*i+2, " 0"))
	}
	testkit.Equal(t, d.received[len(d.received)-1], "FAILED 40 9")
}

func TestADismissedPeersHalfOfALargeCommandIsFreed(t *testing.T) {
	const size = 15 << 20
	r, request := newRig(t, Config{}), parseCommand("REQUEST 2 0 s|"+large(size))
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before := heap()
	for i := range 10 {
		l := r.link(fmt.Sprint(i))
		l.out.Add(request)
		for range 80 {
			r.Message(r.peer(l.name), multiplex.Message(l.out.Next()))
			l.out.Credit(&multiplex.Command{Number: multiplex.Window})
		}
		r.from(l.name, heartbeat)
	}
	testkit.Equal(t, heap()-before < size, true)
	r.holdsNothing()
}

func TestAClientsStopIsIgnoredAndItsGoodbyeIsNotAnswered(t *testing.T) {
	r := newRig(t, Config{})
	c := r.link("client")
	c.says("REQUEST 2 0 s|x", "STOP 2 0", "RESUME 4 0", "PING 0 0")
	c.hears("PONG 0 0")
	c.says("GOODBYE 0 0")
	c.hears()
	r.link("client")
}

func TestAReleaseWaitsOnlyBrieflyForAnotherCommand(t *testing.T) {
	r := newRig(t, Config{})
	d, w := r.link("dispatcher"), r.link("worker")
	w.says("READY 0 1 s|w")
	d.says("WATCH 0 0", "RUN 2 0 s|1|x")
	w.hears("RUN 2 0 s|1|x")
	w.says("REPLY 2 0 y")
	d.says("RELEASE 2 0")
	w.hears()
	r.pass(20 * time.Millisecond)
	w.hears("RELEASE 2 0")
}

func TestAnAssignedGoesWithTheReplyOrAfterABriefWait(t *testing.T) {
	r := newRig(t, Config{})
	d, w := r.link("dispatcher"), r.link("worker")
	w.says("READY 0 1 s|")
	d.says("WATCH 0 0")
	d.hears("CAPACITY 1 1 s")
	d.says("RUN 2 0 s|1|quick")
	d.hears()
	w.says("REPLY 2 0 y")
	testkit.Equal(t, len(r.sent["dispatcher"]), 1)
	d.hears("ASSIGNED 2 0 at-worker", "REPLY 2 0 y")

	w.says("READY 0 1 s|renamed")
	d.says("RUN 4 0 s|1|hung")
	d.hears()
	r.pass(20 * time.Millisecond)
	d.hears("ASSIGNED 4 0 renamed")
}

func TestHeadersCountTowardTheQueueAndAreLeftOutOfClaims(t *testing.T) {
	headers := large(delivery.MaxHeaders)
	r := newRig(t, Config{QueueSize: 2 * delivery.MaxHeaders})
	d, w := r.link("first"), r.link("worker")
	w.says("READY 0 1 s|w")
	d.says("WATCH 0 0", "RUN 2 0 s|1{}|a", "RUN 4 0 s|2"+headers+"|b", "RUN 6 0 s|3"+headers+"|c")
	d.hears("CAPACITY 1 1 s", "ASSIGNED 2 0 w", "WAITING 4 0", "FAILED 6 7")
	testkit.Equal(t, r.Usage().QueuedBytes, routing.Memory(split("b"))+len(headers))
	w.says("REPLY 2 0 A")
	d.says("RELEASE 2 0", "RUN 8 0 s|4"+headers+"|d", "RELEASE 8 0")
	testkit.Equal(t, r.Usage().QueuedBytes, 0)
	r.pass(20 * time.Millisecond)
	w.hears("RUN 2 0 s|1{}|a", "RUN 4 0 s|2"+headers+"|b", "RELEASE 2 0")
	testkit.Equal(t, r.Workers()[0].Attempts[0].Label, labelOf("2"))

	r.kill("first")
	d = r.link("second")
	d.says("WATCH 0 0")
	d.hears("CLAIM 3 20 s|2|running")
	r.holdsNothing()
}

func TestLargeCommandsGetCreditAFewAtATime(t *testing.T) {
	const size = 20 << 20
	taken := 0
	r := newRig(t, Config{Integrated: map[string]Service{"s": func(_ [][]byte, answer func([][]byte)) {
		taken++
		answer(nil)
	}}})
	request := multiplex.Command{Kind: multiplex.Request, ID: 2, Service: "s", Frames: [][]byte{make([]byte, size)}}
	stalled, waiting := r.link("stalled"), r.link("waiting")
	stalled.out.Add(&request)
	for range 10 {
		r.Message(r.peer("stalled"), multiplex.Message(stalled.out.Next()))
	}
	waiting.out.Add(&request)
	waiting.says("REQUEST 4 0 mmi.service|s")
	waiting.hears("REPLY 4 0 200")
	testkit.Equal(t, [2]int{taken, min(waiting.out.LaneSize(), size)}, [2]int{0, size})

	r.pass(250 * time.Millisecond)
	waiting.hears("REPLY 2 0")
	stalled.hears("REPLY 2 0")
}

func TestLargeCallsToAnOverloadedServiceWaitForCreditAndSmallOnesPass(t *testing.T) {
	const size = 100 << 10
	r := newRig(t, Config{QueueSize: 4 << 20})
	w, c := r.link("worker"), r.link("client")
	w.says("READY 0 1 s|w")
	for i := range 100 {
		c.says(fmt.Sprint("REQUEST ", 2*i+4, " 0 s|", large(size)))
	}
	c.says("REQUEST 2 0 mmi.service|s")
	c.hears("REPLY 2 0 200")
	testkit.Equal(t, r.Loads()["s"].Queued < 50, true)
	for i := range 100 {
		w.hears(fmt.Sprintf("REQUEST %d 1 s|(%d bytes)", 2*i+2, size))
		w.says(fmt.Sprint("REPLY ", 2*i+2, " 0 y"))
		c.hears(fmt.Sprint("REPLY ", 2*i+4, " 0 y"))
	}
	r.dropped(map[DropReason]uint64{})
}

func TestAWorkerThatDoesNotReadIsSentOnlySoManyLargeRequests(t *testing.T) {
	r := newRig(t, Config{})
	w := r.link("worker")
	w.stingy = true
	w.says("READY 0 100 s|w")
	body := bytes.Repeat([]byte{'x'}, 12<<20)
	for range 5 {
		r.Message(r.peer("client"), append(split(client+"s"), body))
	}
	w.hears()
	testkit.Equal(t, r.Loads()["s"], routing.Load{Workers: 100, Busy: 3, Queued: 2})
	w.stingy = false
	w.exchange()
	testkit.Equal(t, len(w.received), 5)
}
