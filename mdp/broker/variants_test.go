package broker

import (
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestAReplyMayLackItsEmptyFrame(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", ready+"s")
	r.from("c", client+"s|1", client+"s|2", client+"s|3")
	r.from("w", replyTo+"c|one", replyTo+"c|a||b", replyTo+"c")
	r.got("c", client+"s|one", client+"s|a||b", client+"s|")
}

func TestAWorkerThatRepliesToHeartbeatsStaysRegistered(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", ready+"s")
	for range 60 {
		r.pass(time.Second)
		for len(r.sent["w"]) > 0 {
			testkit.Equal(t, r.sent["w"][0], heartbeat)
			r.sent["w"] = r.sent["w"][1:]
			r.from("w", replyTo+"undefined|")
		}
	}
	r.from("c", client+"s|1")
	r.from("undefined", client+"s|2")
	r.from("w", replyTo+"undefined|", replyTo+"c||one", replyTo+"undefined||two", disconnect+"|s")
	r.got("c", client+"s|one")
	r.got("undefined", client+"s|two")
	r.present("s", "404")
	r.dropped(map[DropReason]uint64{})
}

func TestAWorkerIsSentNothingAfterItsDisconnect(t *testing.T) {
	r := newRig(t, Config{})
	for range 100 {
		r.from("stranger", replyTo+"undefined|", heartbeat, ready+"mmi.refused")
		r.pass(time.Second)
	}
	testkit.Equal(t, r.sent["stranger"], []string{disconnect})

	r.from("left", ready+"s", disconnect, heartbeat)
	testkit.Equal(t, r.sent["left"], nil)
	r.from("left", ready+"s") // this starts a new conversation
	r.from("c", client+"s|x")
	r.from("left", ready+"s")
	r.got("left", requestTo+"c||x", disconnect)
}

func TestMajortomoIsAnsweredInKind(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", "|"+ready2+"s")
	r.from("c", "|MDPC02|\x02|s|x", "|MDPC02|\x02|mmi.service|s")
	r.from("w", "|"+part2+"c||a", "|"+final2+"c||b")
	r.got("c", "|MDPC02|\x04|200", "|MDPC02|\x03|a", "|MDPC02|\x04|b")
	r.pass(time.Second)
	r.got("w", "|"+request2+"c||x", "|"+heartbeat2)
}

func TestAnAnswerHasTheEnvelopeOfItsCall(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", ready+"s")
	r.from("c", "id-1|"+client+"s|1", "hop|id-2|"+client+"s|2", client+"s|3", "id-4|"+client+"mmi.ping|")
	r.from("w", replyTo+"c||one", replyTo+"c||two", replyTo+"c||three")
	r.got("c", "id-4|"+client+"mmi.ping|501", "id-1|"+client+"s|one", "hop|id-2|"+client+"s|two", client+"s|three")

	r.from("other", "id|"+ready+"s")
	r.dropped(map[DropReason]uint64{DropMalformed: 1})
}
