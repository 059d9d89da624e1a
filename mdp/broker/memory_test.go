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

func echoService(request [][]byte, answer func([][]byte)) { answer(request) }

func TestAtTheSharedLimitTheLargestHolderIsCutOff(t *testing.T) {
	const unit = 10_000
	body := strings.Repeat("x", unit)
	r := newRig(t, Config{QueueSize: 10 * unit, Integrated: map[string]Service{"s": echoService}})
	for peer, replies := range map[string]int{"a": 7, "b": 7, "c": 9, "d": 7, "e": 7} {
		r.faults[peer] = transport.ErrBlocked
		r.from(peer, slices.Repeat([]string{client + "s|" + body}, replies)...)
	}
	r.dropped(map[DropReason]uint64{})
	r.faults["healthy"] = transport.ErrBlocked // for a moment
	r.from("healthy", client+"s|"+body, client+"s|last")
	r.dropped(map[DropReason]uint64{DropSlowPeer: 9})
	clear(r.faults)
	r.pass(time.Second)
	r.got("healthy", client+"s|"+body, client+"s|last")
	r.from("c", client+"s|after the gap")
	r.got("c")
	testkit.Equal(t, len(r.sent["a"]), 7)
}

func TestRepliesStayWithTheBrokerWhileTheSocketHoldsMuch(t *testing.T) {
	r := newRig(t, Config{Integrated: map[string]Service{"s": echoService}})
	r.unsent["c"] = routing.ClientWindow
	r.from("c", client+"s|x")
	r.pass(time.Second)
	r.got("c")
	clear(r.unsent)
	r.pass(time.Second)
	r.got("c", client+"s|x")
}

func TestPollsGoOneAtATimeAndNothingOvertakesThem(t *testing.T) {
	r := newRig(t, Config{})
	for _, w := range []string{"poll1", "poll2"} {
		r.from(w, ready+proto.Reply)
	}
	r.from("closer", ready+proto.Close)
	r.from("c", client+"titanic.reply|1", client+"titanic.reply|2", client+"titanic.close|2")
	r.got("poll1", requestTo+"c||1")
	r.unsent["c"] = routing.ClientWindow - 1
	r.from("other", client+"titanic.close|3")
	r.got("closer", requestTo+"other||3")
	r.from("closer", replyTo+"other||200")

	r.from("poll1", replyTo+"c||200|large")
	r.unsent["c"]++
	r.pass(time.Second)
	r.got("poll2")
	clear(r.unsent)
	r.pass(time.Second)
	r.got("poll2", requestTo+"c||2")
	r.got("closer")
	r.from("poll2", replyTo+"c||200|large")
	r.advance()
	r.got("closer", requestTo+"c||2")
	testkit.Equal(t, []int{r.Usage().Backlogs, r.Usage().QueuedBytes}, []int{0, 0})
}

func TestAWaitThatIsHeldHoldsUpItsClientOnlyBriefly(t *testing.T) {
	r := newRig(t, Config{})
	r.from("a", ready+proto.Wait)
	r.from("b", ready+proto.Wait)
	r.from("c", client+"titanic.wait|1", client+"titanic.wait|2")
	r.pass(routing.LongPollHold / 2)
	r.got("b")
	r.pass(routing.LongPollHold)
	r.got("b", requestTo+"c||2")
}

func TestManyPipelinedWaitsAreSoonAllUnderWay(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", ready+proto.Request)
	r.from("c", slices.Repeat([]string{client + "titanic.wait|x"}, 500)...)
	r.from("c", client+"titanic.request|s|x")
	r.pass(time.Second)
	r.got("w", requestTo+"c||s|x")
}

func TestPipelinedWaitsWithLargeRepliesGoOneAtATime(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", ready+proto.Wait)
	r.from("c", slices.Repeat([]string{client + "titanic.wait|x"}, 20)...)
	for range 20 {
		testkit.Equal(t, r.Loads()[proto.Wait], routing.Load{Workers: 1, Busy: 1})
		r.from("w", replyTo+"c||200|"+strings.Repeat("x", 1<<20))
		r.advance()
	}
}

func TestABacklogIsBounded(t *testing.T) {
	r := newRig(t, Config{QueueSize: 3 * routing.Memory(frame.Text("x"))})
	r.from("w", ready+proto.Reply)
	r.from("c", slices.Repeat([]string{client + "titanic.reply|x"}, 10)...)
	r.dropped(map[DropReason]uint64{DropSlowPeer: 6})
}

// A grant is a call whose reply may be made. Its request names its client.
type grant struct {
	Call
	client string
}

// reserving is a service whose replies are as large as the given size, once they may be made.
func reserving(size int, granted *[]grant) Config {
	return Config{Handlers: map[string]Handler{proto.Wait: func(request [][]byte, call Call) {
		call.Reserve(size, func() { *granted = append(*granted, grant{call, string(request[0])}) })
	}}}
}

func TestLargeRepliesAreChargedUntilTheyHaveLeft(t *testing.T) {
	const size = 16 << 20
	var granted []grant
	r := newRig(t, reserving(size, &granted))
	for i := range 100 {
		r.from(fmt.Sprint(i), fmt.Sprint(client, "titanic.wait|", i), fmt.Sprint(client, "titanic.wait|", i))
	}
	// answerAll returns the number of replies, which stay in the socket.
	answerAll := func() (n int) {
		for r.pass(time.Second); len(granted) > 0; r.pass(time.Second) {
			testkit.Equal(t, len(granted)*size <= r.cfg.QueueSize/8, true)
			for _, call := range granted {
				call.Answer(frame.Text("200"))
				peer := call.client
				testkit.Equal(t, r.unsent[peer], 0)
				r.unsent[peer] = size
			}
			n, granted = n+len(granted), nil
		}
		return n
	}
	perRound := r.cfg.QueueSize * 3 / 2 / size
	for left := 200; left > 0; left -= perRound {
		testkit.Equal(t, answerAll(), min(left, perRound))
		clear(r.unsent)
	}
	r.dropped(map[DropReason]uint64{})
}

func TestAClientThatDoesNotReadHoldsUpOnlyItsOwnLargeReplies(t *testing.T) {
	var granted []grant
	r := newRig(t, reserving(16<<20, &granted))
	r.from("deaf", client+"titanic.wait|deaf")
	r.unsent["deaf"] = 16 << 20
	r.from("healthy", client+"titanic.wait|healthy")
	r.pass(time.Second)
	testkit.Equal(t, len(granted), 1)
	testkit.Equal(t, granted[0].client, "healthy")
}

func TestAMessageOfTooManyFramesIsRefused(t *testing.T) {
	testkit.Equal(t, routing.MaxFrames+8 < transport.MaxFrames, true) // or the transport would refuse good ones
	r, many := newRig(t, Config{}), make([][]byte, routing.MaxFrames+1)
	r.from("w", ready+"s")
	for _, service := range []string{"titanic.request", "s"} {
		r.Message(r.peer("c"), append(frame.Text("", "MDPC01", service), many...))
	}
	r.got("c", client+"titanic.request|400 "+proto.TooManyFrames)
	r.got("w")
	var failure error
	r.send("s", frame.Text("x"), func(_ [][]byte, err error) { failure = err })
	r.Message(r.peer("w"), append(frame.Text("", "MDPW01", "\x03", routing.LocalAddress, ""), many...))
	testkit.Is(t, failure, ErrTooLarge)
	r.dropped(map[DropReason]uint64{DropTooLarge: 1})
}

func TestHeldCallsExpireWhenTheyWouldHaveInAQueue(t *testing.T) {
	r := newRig(t, Config{})
	const polls = 100
	r.from("c", slices.Repeat([]string{client + "titanic.reply|x"}, polls)...)
	r.from("c", client+"titanic.request|s|late")
	r.pass(r.cfg.Expiry + time.Second)
	r.dropped(map[DropReason]uint64{DropExpired: polls + 1})
	testkit.Equal(t, len(r.sent["c"]), polls+1)
	testkit.Equal(t, r.Usage(), routing.Usage{Connections: 1})
}

func TestACallThatWasHeldDoesNotOutlastItsExpiryBehindNewerOnes(t *testing.T) {
	r := newRig(t, Config{})
	r.from("poller", ready+proto.Reply)
	r.from("c", client+"titanic.reply|x", client+"titanic.request|old")
	r.pass(15 * time.Second)
	r.from("other", client+"titanic.request|new")
	r.from("poller", replyTo+"c||300")
	r.pass(20 * time.Second)
	r.from("w", ready+proto.Request)
	r.from("w", replyTo+"other||200")
	r.got("w", requestTo+"other||new")
}

func TestNothingOvertakesAPollWhileTheServerRestarts(t *testing.T) {
	r := newRig(t, Config{})
	r.from("c", client+"titanic.reply|a", client+"titanic.reply|b", client+"titanic.close|a")
	r.pass(r.cfg.Expiry - time.Second)
	r.from("closer", ready+proto.Close)
	r.from("w1", ready+proto.Reply)
	r.from("w2", ready+proto.Reply)
	r.advance()
	r.got("w1", requestTo+"c||a")
	r.got("w2")
	r.got("closer")
}

func TestAPollThatAFrozenWorkerHasIsGivenUpWithTheCallsBehindIt(t *testing.T) {
	r := newRig(t, Config{})
	r.from("frozen", ready+proto.Reply)
	r.from("c", client+"titanic.reply|a", client+"titanic.reply|b", client+"titanic.request|s|late")
	r.pass(r.cfg.Expiry)
	const refusal = "|500 the service has no worker"
	r.got("c", client+proto.Reply+refusal, client+proto.Reply+refusal, client+proto.Request+refusal)

	r.from("w", ready+proto.Request)
	r.from("c", client+"titanic.request|s|new")
	r.got("w", requestTo+"c||s|new")
	r.from("frozen", replyTo+"c||200|of a")
	r.got("c")
}

func TestAHeldCallSurvivesItsWorkersReconnection(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", ready+proto.Reply)
	r.unsent["c"] = routing.ClientWindow
	r.from("c", client+"titanic.reply|a")
	for range 60 {
		r.from("w", heartbeat)
		r.pass(time.Second)
	}
	r.from("w", disconnect)
	clear(r.unsent)
	r.pass(time.Millisecond)
	r.from("again", ready+proto.Reply)
	r.got("again", requestTo+"c||a")
}
