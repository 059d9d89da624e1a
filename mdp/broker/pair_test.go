package broker

import (
	"bytes"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
)

// paired returns a rig, and what it last published.
func paired(t *testing.T, role Role) (*rig, *string) {
	r, published := newRig(t, Config{}), new(string)
	r.cfg.Pair = &Pair{Role: role}
	r.joinPair(r.cfg, func(news [][]byte) { *published = string(bytes.Join(news, []byte(" "))) })
	r.pass(0)
	return r, published
}

func TestPassiveTakesOverOnlyForAClientAfterTwoSilentHeartbeats(t *testing.T) {
	r, published := paired(t, Backup)
	r.pair.hear(frame.Text("primary", "active"))
	r.from("w", ready+"s", heartbeat)
	r.pass(2*time.Second - time.Millisecond)
	r.from("c", client+"s|early")
	r.pass(time.Second)
	r.from("w", heartbeat)
	r.from("c", client+"mmi.ping|")
	testkit.Equal(t, *published, "backup passive")
	testkit.Equal(t, len(r.sent), 0)

	r.from("c", client+"s|late")
	testkit.Equal(t, *published, "backup active")
	r.got("w", requestTo+"c||late")

	// The primary comes back, and is not given its place back.
	r.pair.hear(frame.Text("primary", "starting"))
	r.pair.hear(frame.Text("primary", "passive"))
	r.pass(time.Second)
	testkit.Equal(t, *published, "backup active")
	r.dropped(map[DropReason]uint64{DropPassive: 1})
}

func TestOwnPauseIsNotThePeersSilence(t *testing.T) {
	r, published := paired(t, Backup)
	r.pair.hear(frame.Text("primary", "active"))
	r.SetTime(r.Now().Add(time.Minute))
	r.from("c", client+"s|x")
	r.pass(time.Second)
	testkit.Equal(t, *published, "backup passive")
}

func TestBackupStandsDownWhenBothAreActive(t *testing.T) {
	r, published := paired(t, Backup)
	r.pair.hear(frame.Text("primary", "passive"))
	r.from("w1", ready+"s")
	r.from("c", client+"s|x")
	r.from("w2", ready+"s")
	r.got("w1", requestTo+"c||x")
	r.pair.hear(frame.Text("primary", "active"))
	r.got("w1", disconnect)
	r.got("w2", disconnect)
	testkit.Equal(t, *published, "backup passive")
	testkit.Contains(t, r.logged.String(), "level=ERROR", "two_actives")
	testkit.Equal(t, r.pair.status().Faults["two_actives"], 1)

	r.pair.hear(frame.Text("nonsense"))
	r.dropped(map[DropReason]uint64{DropPassive: 1, DropMalformed: 1})
}

func TestABrokerThatStandsDownDropsTheCallsThatItHeld(t *testing.T) {
	r, _ := paired(t, Backup)
	r.pair.hear(frame.Text("primary", "passive"))
	r.from("c", client+"titanic.reply|a", client+"titanic.reply|b")
	r.pair.hear(frame.Text("primary", "active"))
	r.from("w", ready+"titanic.reply")
	r.pass(time.Second)
	testkit.Equal(t, r.Loads()["titanic.reply"].Busy, 0)
	r.dropped(map[DropReason]uint64{DropPassive: 2})
	r.pass(time.Minute)
	r.got("c")
}
