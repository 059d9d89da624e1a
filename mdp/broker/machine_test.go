package broker

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

// Messages are written with | between frames.
const (
	client     = "|MDPC01|"
	ready      = "|MDPW01|\x01|"
	requestTo  = "|MDPW01|\x02|"
	replyTo    = "|MDPW01|\x03|"
	heartbeat  = "|MDPW01|\x04"
	disconnect = "|MDPW01|\x05"
)

// A rig is a machine with a fake socket and a fake clock.
type rig struct {
	t *testing.T
	*machine
	cfg    Config
	logged *testkit.Log
	// Peers are named by their identities.
	peers  map[string]*transport.Peer
	sent   map[string][]string
	faults map[string]error
	keys   map[string]curve.Key
	unsent map[string]int
	// canPause makes the socket one that can stop reading from a peer.
	canPause bool
	// What the machine has asked of the socket.
	awaited, paused, suspected map[string]bool
}

func newRig(t *testing.T, cfg Config) *rig {
	r := &rig{
		t: t, logged: &testkit.Log{}, sent: map[string][]string{}, faults: map[string]error{},
		unsent: map[string]int{}, peers: map[string]*transport.Peer{},
		awaited: map[string]bool{}, paused: map[string]bool{}, suspected: map[string]bool{},
	}
	cfg.Logger, cfg.Heartbeat = r.logged.Logger(), time.Second
	r.cfg = cfg.withDefaults()
	r.machine = newMachine(r.cfg, r, func(task func()) bool {
		task()
		return true
	})
	r.SetTime(time.Unix(1e9, 0))
	return r
}

// peer returns the open connection of a name, or makes one.
func (r *rig) peer(name string) *transport.Peer {
	if r.peers[name] == nil {
		r.peers[name] = &transport.Peer{Identity: name, Address: "at-" + name, Key: r.keys[name]}
	}
	return r.peers[name]
}

func (r *rig) Unsent(to *transport.Peer) int       { return r.unsent[to.Identity] }
func (r *rig) NotifyWritable(peer *transport.Peer) { r.awaited[peer.Identity] = true }
func (r *rig) Resume(peer *transport.Peer)         { delete(r.paused, peer.Identity) }
func (r *rig) TreatAsWorker(*transport.Peer)       {}

func (r *rig) AbandonIfStalled(peer *transport.Peer, _ time.Duration) {
	r.suspected[peer.Identity] = true
}

func (r *rig) Pause(peer *transport.Peer) bool {
	if r.canPause {
		r.paused[peer.Identity] = true
	}
	return r.canPause
}

func (r *rig) Send(to *transport.Peer, frames [][]byte) error {
	name := to.Identity
	if r.peers[name] != to {
		return transport.ErrGone
	}
	if r.faults[name] == nil {
		r.sent[name] = append(r.sent[name], string(bytes.Join(frames, []byte("|"))))
	}
	return r.faults[name]
}

func split(message string) [][]byte { return frame.Text(strings.Split(message, "|")...) }

func (r *rig) from(peer string, messages ...string) {
	for _, m := range messages {
		r.Message(r.peer(peer), split(m))
	}
}

// pass lets time go by. At first, it reports each peer as writable that was asked about.
func (r *rig) pass(d time.Duration) {
	for _, peer := range slices.Sorted(maps.Keys(r.awaited)) {
		delete(r.awaited, peer)
		r.Writable(r.peer(peer))
	}
	for end := r.Now().Add(d); r.Now().Before(end); {
		r.SetTime(deadline.Earliest(r.advance(), end))
	}
	r.advance()
}

// got checks what a peer was sent since the last check, heartbeats aside.
func (r *rig) got(peer string, want ...string) {
	r.t.Helper()
	got := slices.DeleteFunc(r.sent[peer], func(m string) bool { return m == heartbeat })
	delete(r.sent, peer)
	testkit.Frames(r.t, frame.Text(got...), want...)
}

func (r *rig) present(service, want string) {
	r.t.Helper()
	r.from("asker", client+"mmi.service|"+service)
	r.got("asker", client+"mmi.service|"+want)
}

func (r *rig) dropped(want map[DropReason]uint64) {
	r.t.Helper()
	got := r.Dropped()
	maps.DeleteFunc(got, func(_ DropReason, n uint64) bool { return n == 0 })
	testkit.Equal(r.t, got, want)
}

func (r *rig) kill(peer string) {
	closed := r.peer(peer)
	delete(r.peers, peer)
	delete(r.unsent, peer)
	r.Closed(closed)
}

func TestOnlyIdleWorkersAreSentElsewhere(t *testing.T) {
	r := newRig(t, Config{})
	r.from("busy", ready+"s")
	r.from("idle", ready+"s")
	r.from("c", client+"s|x")
	r.DismissIdle()
	r.got("idle", disconnect)
	r.got("busy", requestTo+"c||x")
	r.from("busy", replyTo+"c||y")
	r.got("c", client+"s|y")
}

func TestLeastRecentlyUsedWorkerIsNext(t *testing.T) {
	r := newRig(t, Config{})
	r.from("a", ready+"s")
	r.from("b", ready+"s")
	r.from("c", client+"s|1", client+"s|2")
	r.from("b", replyTo+"c||two")
	r.from("a", replyTo+"c|", heartbeat)
	r.from("c", client+"s|3")
	r.got("a", requestTo+"c||1")
	r.got("b", requestTo+"c||2", requestTo+"c||3")
	r.got("c", client+"s|two", client+"s|")
}

func TestMMIIsExactAndServicesAreForgotten(t *testing.T) {
	r := newRig(t, Config{})
	r.from("c", client+"s|1", client+"mmi.other|s")
	r.got("c", client+"mmi.other|501")
	r.present("s", "404")
	r.from("w", ready+"s")
	r.present("s", "200") // though it is busy
	r.from("w", replyTo+"c||x")
	r.kill("w")
	r.present("s", "404")
	testkit.Equal(t, r.Usage().Services+r.Usage().Workers, 0)
}

func TestRequestsExpireOnlyWithoutAWorker(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", ready+"slow")
	r.from("c", client+"absent|1", client+"slow|1", client+"slow|2", client+"titanic.reply|x")
	r.pass(29 * time.Second)
	r.dropped(map[DropReason]uint64{})
	r.pass(time.Hour) // the busy worker is silent throughout
	r.dropped(map[DropReason]uint64{DropExpired: 2})
	r.from("w", replyTo+"c||one")
	r.got("w", requestTo+"c||1", requestTo+"c||2")
	r.got("c", client+"titanic.reply|500 the service has no worker", client+"slow|one")
	testkit.Equal(t, r.Usage().Services, 1)
	testkit.Contains(t, r.logged.String(), "reason=expired")
}

func TestQueuesAreBounded(t *testing.T) {
	r := newRig(t, Config{QueueSize: 2 * routing.Memory(frame.Text("x"))})
	for i := range 5 {
		r.from("c", slices.Repeat([]string{fmt.Sprint(client, i, "|x")}, 3)...)
	}
	r.dropped(map[DropReason]uint64{DropQueueFull: 15 - 2*routing.SharedQueues})
	r.from("w", ready+"live")
	r.from("c", client+"live|x")
	r.got("w", requestTo+"c||x")
}

func TestLostWorkersRequestIsPassedOnABoundedNumberOfTimes(t *testing.T) {
	r := newRig(t, Config{})
	for i := range routing.MaxDeliveries + 1 {
		r.from(fmt.Sprint(i), ready+"s")
	}
	r.from("c", client+"s|poison")
	for i := range routing.MaxDeliveries {
		w := fmt.Sprint(i)
		r.got(w, requestTo+"c||poison")
		if i%2 == 0 {
			r.kill(w)
		} else {
			r.from(w, disconnect)
		}
	}
	r.got(fmt.Sprint(routing.MaxDeliveries))
	r.dropped(map[DropReason]uint64{DropWorkersLost: 1})
}

func TestLocalRequestEndsWithItsWorker(t *testing.T) {
	r := newRig(t, Config{})
	var counts []int
	var errs []error
	done := func(_ [][]byte, err error) { errs = append(errs, err) }
	r.Watch("s", &routing.Watcher{Report: func(c delivery.Capacity) { counts = append(counts, c.Slots) }})
	r.send("s", frame.Text("x"), done)
	r.from("a", ready+"s")
	r.from("b", ready+"s")
	r.send("s", frame.Text("x"), done)
	r.kill("a")
	r.got("b")
	testkit.Equal(t, errs, []error{ErrNoWorker, ErrWorkerLost})
	testkit.Equal(t, counts, []int{0, 1, 2, 1})
}

func TestOtherHeartbeatIntervals(t *testing.T) {
	r := newRig(t, Config{})
	r.from("slow", ready+"s")
	r.pass(10 * time.Second)
	r.present("s", "404")
	testkit.Contains(t, r.logged.String(), "heartbeat interval does not match")
	for range 5 {
		r.from("slow", heartbeat)
		r.pass(10 * time.Second)
		r.present("s", "200")
	}
	r.got("slow")
	r.pass(2 * routing.OverdueMemory)
	r.got("slow", disconnect)

	r.from("fast", ready+"s")
	for range 10 { // it hears from us within two of its own intervals
		r.got("fast")
		for range 2 {
			r.pass(50 * time.Millisecond)
			r.from("fast", heartbeat)
		}
		testkit.Equal(t, r.sent["fast"], []string{heartbeat})
	}
}

func TestBadWorkersAreDismissed(t *testing.T) {
	for reason, conversations := range map[DropReason][][]string{
		DropRefusedName: {{ready + "mmi.x"}, {ready + "titanic.request"}, {ready + "titanic.new"}, {ready}, {ready + "a\n"}},
		DropUnexpected:  {{heartbeat}, {replyTo + "c||x"}, {ready + "s", ready + "s"}, {ready + "s", replyTo + "c||x"}},
		DropMalformed:   {{ready + "s", "junk"}, {ready + "s", ready + "s|more"}},
	} {
		for _, messages := range conversations {
			r := newRig(t, Config{Integrated: map[string]Service{"titanic.request": func([][]byte, func([][]byte)) {}}})
			r.from("w", messages...)
			r.pass(time.Minute)
			testkit.Equal(t, r.sent["w"], []string{disconnect})
			r.dropped(map[DropReason]uint64{reason: 1})
		}
	}
}

func TestSubmitsAreAnsweredInOrder(t *testing.T) {
	r := newRig(t, Config{})
	r.from("a", ready+"titanic.request")
	r.from("b", ready+"titanic.submit")
	r.from("c", client+"titanic.request|1", client+"titanic.submit|2")
	r.from("b", replyTo+"c||two")
	r.got("c")
	r.from("a", replyTo+"c||one")
	r.got("c", client+"titanic.request|one", client+"titanic.submit|two")
	testkit.Equal(t, r.Usage().Ordered, 0)
}

func TestReplyToADepartedClientIsCounted(t *testing.T) {
	r := newRig(t, Config{})
	r.faults["c"] = transport.ErrGone
	r.from("c", client+"mmi.service|s")
	r.dropped(map[DropReason]uint64{DropClientGone: 1})
}

func TestSlowClientSeesNoGap(t *testing.T) {
	r := newRig(t, Config{QueueSize: 1500, Integrated: map[string]Service{"s": func(request [][]byte, answer func([][]byte)) { answer(request) }}})
	r.faults["slow"] = transport.ErrBlocked
	r.from("slow", client+"s|1", client+"s|2", client+"s|3")
	r.present("s", "200")
	delete(r.faults, "slow")
	r.pass(time.Second)
	r.from("slow", client+"s|4")
	r.got("slow", client+"s|1", client+"s|2")
	r.dropped(map[DropReason]uint64{DropSlowPeer: 2})
	r.pass(time.Hour)
	r.from("slow", client+"s|5")
	r.got("slow")
	testkit.Equal(t, strings.Count(r.logged.String(), `opens a new socket" address=at-slow`), 1)
	r.kill("slow")
	r.from("slow", client+"s|on a new connection")
	r.got("slow", client+"s|on a new connection")
	testkit.Equal(t, r.Usage().Outboxes, 0)
}

// No conversation crashes the broker or leaves anything in it.
func FuzzConversation(f *testing.F) {
	f.Add("a" + ready + "s\nb" + client + "s|x\na" + replyTo + "b||y\nb" + client + "titanic.request\nc\nb" + client + "s")
	f.Add("a" + client + "s|x\na" + ready + "s\na" + heartbeat + "\na" + disconnect + "\nb" + client + "|x")
	f.Fuzz(func(t *testing.T, script string) {
		r := newRig(t, Config{Expiry: time.Second})
		for line := range strings.SplitSeq(script, "\n") {
			if line != "" {
				r.from(line[:1], line[1:])
				r.pass(time.Second / 2)
			}
		}
		for peer := range r.peers {
			r.kill(peer)
		}
		r.pass(time.Minute)
		testkit.Equal(t, r.Usage(), routing.Usage{})
	})
}

func TestOrderedCallsBehindAStalledServiceAreBounded(t *testing.T) {
	stalled := func([][]byte, func([][]byte)) {}
	r := newRig(t, Config{QueueSize: 1, Integrated: map[string]Service{"titanic.request": stalled}})
	request := frame.Text("", "MDPC01", "titanic.request", "s", "body")
	for i := range routing.MaxOrdered + 4*routing.FairOrdered {
		r.Message(r.peer(fmt.Sprint(i%2)), request)
	}
	testkit.Equal(t, r.Usage().Ordered <= routing.MaxOrdered+2*routing.FairOrdered, true)
	r.from("modest", client+"titanic.request|s|body")
	r.got("modest", client+"titanic.request|500 "+ErrQueueFull.Error())
}

// send is Broker.Send.
func (r *rig) send(service string, body [][]byte, done func([][]byte, error)) {
	r.NewAttempt(nil, service, delivery.Label{}, body, delivery.OnEnd(done)).Start()
}
