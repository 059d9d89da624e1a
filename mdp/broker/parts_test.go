package broker

import (
	"testing"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
)

// The commands of MDP/0.2, as RFC 18 gives them.
const (
	call2, clientPart2, clientFinal2 = "MDPC02|\x01|", "MDPC02|\x02|", "MDPC02|\x03|"
	ready2, request2, part2, final2  = "MDPW02|\x01|", "MDPW02|\x02|", "MDPW02|\x03|", "MDPW02|\x04|"
	heartbeat2, disconnect2          = "MDPW02|\x05", "MDPW02|\x06"
)

func TestPartsAreStreamedOrJoined(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w", ready2+"s")
	r.from("new", call2+"s|x", call2+"mmi.service|s")
	r.got("new", clientFinal2+"mmi.service|200")
	r.from("w", part2+"new||a|b")
	r.got("new", clientPart2+"s|a|b")
	r.from("w", final2+"new||c")
	r.got("new", clientFinal2+"s|c")

	r.from("old", client+"s|y")
	r.from("w", part2+"old||a|b", part2+"old||", final2+"old||c", heartbeat2)
	r.got("old", client+"s|a|b||c")
	r.got("w", request2+"new||x", request2+"old||y")
	r.dropped(map[DropReason]uint64{})
}

func TestRequestIsNotPassedOnOnceItsClientHasAPart(t *testing.T) {
	r := newRig(t, Config{})
	r.from("w1", ready2+"s")
	r.from("new", call2+"s|x")
	r.from("w2", ready2+"s")
	r.from("w1", part2+"new||a", disconnect2)
	r.got("w2")
	r.dropped(map[DropReason]uint64{DropHalfAnswered: 1})

	// A client of 0.1 has seen nothing, and gets the next worker's reply alone.
	r.from("old", client+"s|y")
	r.from("w3", ready+"s")
	r.from("w2", part2+"old||stale", disconnect2)
	r.from("w3", replyTo+"old||fresh")
	r.got("old", client+"s|fresh")
}

func TestJoinedReplyIsBounded(t *testing.T) {
	r := newRig(t, Config{MaxJoined: 4})
	r.from("w", ready2+"s")
	r.from("old", client+"s|1", client+"s|2", client+"s|3")
	r.from("w", part2+"old||abcde", part2+"old||f", final2+"old||", part2+"old||abc", final2+"old||d", final2+"old||not joined")
	r.got("old", client+"s|abc|d", client+"s|not joined")
	r.dropped(map[DropReason]uint64{DropTooLarge: 1})

	var failure error
	r.send("s", frame.Text("x"), func(_ [][]byte, err error) { failure = err })
	r.from("w", part2+"broker||abc", final2+"broker||de")
	testkit.Is(t, failure, ErrTooLarge)
}

func TestUnexpectedCommandsOfEitherVersion(t *testing.T) {
	r := newRig(t, Config{})
	r.from("stranger", heartbeat2)
	r.from("idle", ready2+"s", part2+"c||x")
	r.from("mixed", ready2+"s", heartbeat)
	for _, peer := range []string{"stranger", "idle", "mixed"} {
		r.got(peer, disconnect2)
	}
	r.from("c", clientFinal2+"s|x", "|"+call2+"s|x", "MDPC02|\x01", "MDPC01|s|x")
	r.got("c")
	r.dropped(map[DropReason]uint64{DropUnexpected: 3, DropMalformed: 4})
}
