package job

import (
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestThePresentKeyWindowApplies(t *testing.T) {
	for name, test := range map[string]struct {
		closedUnder, window time.Duration // zero for a record that does not tell
		left                time.Duration // an hour after the close
	}{
		"shorter, and over": {24 * time.Hour, time.Minute, 0},
		"shorter":           {24 * time.Hour, 3 * time.Hour, 2 * time.Hour},
		"longer":            {2 * time.Hour, 24 * time.Hour, 23 * time.Hour},
		"unknown, shorter":  {0, time.Minute, time.Minute},
		"unknown, the same": {0, 24 * time.Hour, 23 * time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			now := StoredTime(time.Now())
			closed := Item{Job: Job{State: Closed, Options: Options{Key: "k", Retain: test.closedUnder, Expires: now.Add(23 * time.Hour)}}}
			if test.closedUnder != 0 {
				closed.Expires = now.Add(test.closedUnder - time.Hour)
			}
			var tally KeyTally
			tally.Add(&closed.Job, +1)
			testkit.Equal(t, tally.Keys(test.window).OtherWindow, true)
			d := testkit.Must(Decide(Advance{}, Situation{Old: closed, Now: now, KeyWindow: test.window}))
			testkit.Equal(t, d.Effect == Forget, test.left == 0)
			testkit.Equal(t, max(0, d.Item.Expires.Sub(now)), test.left)
		})
	}
}
