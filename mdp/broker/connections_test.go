package broker

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

func TestAClosedConnectionFreesItsCallsAndItsUnreadReplies(t *testing.T) {
	var granted []grant
	cfg := reserving(16<<20, &granted)
	cfg.Integrated = map[string]Service{"s": echoService}
	r := newRig(t, cfg)
	r.from("c", client+"titanic.wait|c", client+"titanic.wait|c")
	r.pass(time.Second)
	r.faults["c"] = transport.ErrBlocked
	r.from("c", client+"s|1", client+"s|2")
	testkit.OK(t, granted[0].Context().Err())

	r.kill("c")
	testkit.Equal(t, granted[0].Context().Err() != nil, true)
	testkit.Equal(t, []int{r.Usage().Outboxes, r.Usage().Unanswered}, []int{0, 1})
	granted[0].Answer(frame.Text("200"))
	r.pass(time.Minute)
	testkit.Equal(t, len(granted), 1)
	testkit.Equal(t, r.Usage(), routing.Usage{})
	r.dropped(map[DropReason]uint64{DropClientGone: 4})
}

func TestOnlyThePollsOfADepartedClientAreDropped(t *testing.T) {
	r := newRig(t, Config{})
	r.from("c", client+"titanic.reply|queued", client+"titanic.reply|held", client+"titanic.close|held", client+"s|plain",
		client+"titanic.batch|submits and titanic.reply")
	r.kill("c")
	for _, service := range []string{proto.Reply, proto.Close, proto.Batch, "s"} {
		r.from(service, ready+service)
	}
	r.got(proto.Reply)
	r.got(proto.Batch, requestTo+"c||submits and titanic.reply")
	r.got(proto.Close, requestTo+"c||held")
	r.got("s", requestTo+"c||plain")
}

func TestAWorkerIsRelievedOfTheWaitOfADepartedClient(t *testing.T) {
	r := newRig(t, Config{})
	for _, service := range []string{proto.Wait, "s"} {
		r.from(service, ready+service)
		r.from("c", client+service+"|x")
	}
	r.from("next", ready+proto.Wait)
	r.kill("c")
	r.pass(time.Second)
	r.got(proto.Wait, requestTo+"c||x", disconnect)
	r.got("s", requestTo+"c||x")
	r.got("next")
	r.dropped(map[DropReason]uint64{DropClientGone: 1})
}

func TestAReplyNeverGoesToALaterConnectionOfTheSameIdentity(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", ready+"s")
	r.from("c", client+"s|old")
	r.kill("c")
	r.from("c", client+"s|new")
	r.from("w", replyTo+"c||for the old", replyTo+"c||for the new")
	r.got("c", client+"s|for the new")
}

func TestClientsThatDoNotReadAreSuspectedOnlyWhileTheyHoldOthersUp(t *testing.T) {
	var granted []grant
	r := newRig(t, reserving(16<<20, &granted))
	r.from("deaf", client+"titanic.wait|deaf", client+"titanic.wait|deaf")
	r.pass(time.Second)
	granted[0].Answer(frame.Text("200"))
	r.unsent["deaf"] = 2 * r.cfg.QueueSize
	r.pass(time.Minute)
	testkit.Equal(t, len(r.suspected), 0)

	r.from("healthy", client+"titanic.wait|healthy")
	r.pass(time.Second)
	testkit.Equal(t, []bool{r.suspected["deaf"], len(granted) == 1}, []bool{true, true})
	r.kill("deaf")
	r.pass(time.Second)
	testkit.Equal(t, granted[1].client, "healthy")
}

// overloadable returns a rig that can pause, and a body of which a plain service's load takes three.
func overloadable(t *testing.T, cfg Config) (*rig, string) {
	body := strings.Repeat("x", 2*transport.Large)
	cfg.QueueSize = 4*routing.Memory(frame.Text(body)) + 4
	r := newRig(t, cfg)
	r.canPause = true
	return r, body
}

func (r *rig) limit(peer, head string) int { return r.Limit(r.peer(peer), split(head)) }

func TestAnOverloadedServicePausesItsClientsAndDropsNoLargeCall(t *testing.T) {
	r, body := overloadable(t, Config{})
	r.from("w", ready+"s")
	r.from("early", slices.Repeat([]string{client + "s|" + body}, 4)...) // the worker has one of them
	testkit.Equal(t, len(r.paused), 0)
	r.from("a", client+"s|"+body)
	r.from("b", client+"s|"+body)
	r.limit("starting", client+"s")
	r.limit("elsewhere", client+"other")
	r.limit("w", client+"s")
	testkit.Equal(t, r.paused, map[string]bool{"a": true, "b": true, "starting": true})

	r.from("w", replyTo+"early||done")
	r.advance()
	testkit.Equal(t, len(r.paused), 3)
	r.from("w", replyTo+"early||done")
	r.advance()
	testkit.Equal(t, len(r.paused), 0)
	r.dropped(map[DropReason]uint64{})
}

func TestAPausedClientGoesOnWhenItIsAnswered(t *testing.T) {
	var answers []func([][]byte)
	r, body := overloadable(t, Config{Integrated: map[string]Service{
		proto.Request: func(_ [][]byte, answer func([][]byte)) { answers = append(answers, answer) },
	}})
	for i := range 6 {
		r.from(fmt.Sprint(i), client+"titanic.request|"+body)
	}
	answers[5](frame.Text("200"))
	r.advance()
	testkit.Equal(t, r.paused, map[string]bool{"0": true, "1": true, "2": true, "3": true, "4": true})
	r.dropped(map[DropReason]uint64{})
}

func TestAClientWhoseCallsPileUpBehindItsPollIsPausedAndNotCutOff(t *testing.T) {
	r, body := overloadable(t, Config{Integrated: map[string]Service{
		proto.Reply: echoService, proto.Request: func(_ [][]byte, answer func([][]byte)) { answer(frame.Text("200")) },
	}})
	r.unsent["c"] = routing.ClientWindow
	r.from("c", client+"titanic.reply|x", client+"titanic.request|"+body, client+"titanic.request|"+body)
	testkit.Equal(t, r.paused["c"], false)
	r.from("c", client+"titanic.request|"+body+body+body)
	testkit.Equal(t, r.paused["c"], true)
	clear(r.unsent)
	r.pass(time.Second)
	testkit.Equal(t, []int{len(r.paused), len(r.sent["c"])}, []int{0, 4})
}

func TestABatchOfADepartedClientStillGetsItsReservation(t *testing.T) {
	var granted []grant
	r := newRig(t, Config{Handlers: map[string]Handler{proto.Batch: reserving(16<<20, &granted).Handlers[proto.Wait]}})
	r.from("c", client+"titanic.batch|titanic.reply")
	r.kill("c")
	r.pass(time.Second)
	granted[0].Answer(frame.Text("200"))
	r.pass(time.Minute)
	testkit.Equal(t, r.Usage(), routing.Usage{})
}

func TestNobodyStaysPausedForAServiceWithoutAWorker(t *testing.T) {
	r, body := overloadable(t, Config{})
	r.from("w", ready+"s")
	r.from("c", slices.Repeat([]string{client + "s|" + body}, 5)...)
	testkit.Equal(t, r.paused["c"], true)
	r.kill("w")
	r.advance()
	r.from("c", client+"s|"+body)
	testkit.Equal(t, len(r.paused), 0)
	r.dropped(map[DropReason]uint64{DropQueueFull: 1})
}

func TestTheLimitOnAMessageDependsOnItsHead(t *testing.T) {
	r := newRig(t, Config{})
	r.from("busy", ready+"s")
	r.from("idle", ready+"s")
	r.from("c", client+"s|x")
	for _, c := range []struct {
		peer, head string
		mebibytes  int
	}{
		{"c", client + "s", 1024}, {"busy", replyTo + "c|", 1024}, {"c", client + "absent", 128}, {"c", client + "titanic.request|s", 256},
		{"c", client + "mmi.service", 0}, {"c", "junk", 0}, {"idle", replyTo + "c|", 0}, {"c", replyTo + "c|", 0},
	} {
		if got := r.limit(c.peer, c.head) >> 20; got != c.mebibytes {
			t.Errorf("%q from %s may have %d MiB", c.head, c.peer, got)
		}
	}
}

func TestADiscardedMessageEndsItsCall(t *testing.T) {
	r := newRig(t, Config{})
	discard := func(peer, head string) {
		r.TooLarge(r.peer(peer), &transport.TooLargeError{Head: split(head), Bytes: 1 << 32, Frames: 9})
	}
	r.from("titanic", ready+proto.Request)
	r.from("c", client+"titanic.request|s|first")
	discard("c", client+"titanic.request")
	r.got("c")
	r.from("titanic", replyTo+"c||200")
	r.got("c", client+"titanic.request|200",
		client+"titanic.request|400 the body is too large: about 4294967296 bytes, and a server's --max-message is at most 268435456")

	r.from("w", ready2+"s")
	discard("c", client+"s")
	r.from("c", call2+"s|1", call2+"s|2", call2+"s|3")
	discard("w", final2+"c|")
	discard("w", part2+"c|")
	r.from("w", part2+"c||after the gap", final2+"c||last", final2+"c||whole")
	r.got("c", clientFinal2+"s|whole")
	r.dropped(map[DropReason]uint64{DropTooLarge: 3})
}

func TestEachDroppedMessageIsDescribedWithinALimit(t *testing.T) {
	r := newRig(t, Config{})
	r.from("c", client+"absent|ab|c")
	r.from("stranger", replyTo+"c||x")
	r.pass(time.Minute)
	for range 10 * 100 {
		r.from("noisy", strings.Repeat("junk|", 19))
		r.pass(routing.ReportEvery / 100)
	}
	testkit.Contains(t, r.logged.String(),
		"reason=expired address=at-c frame_sizes=2,1 service=absent", "reason=unexpected address=at-stranger frame_sizes=0,6,1,1,0,1",
		`reason=malformed address=at-noisy frame_sizes="4,4,4,4,4,4,4,4,4,4,4,4,and 8 more"`)
	testkit.Equal(t, strings.Count(r.logged.String(), "at-noisy"), 3+9)
}
