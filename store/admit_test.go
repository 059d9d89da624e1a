package store

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
)

func TestOverdraftsAreFewAndComeBack(t *testing.T) {
	const limit, replySize = 1 << 20, 150_000
	f := newFolder(t, limit, limit)
	ids := f.add(2000, 1000)
	overdraw := func(i int, oldest bool) error {
		return f.apply(Overdraw{Finish{f.ref(ids[i]), [][]byte{make([]byte, replySize)}}, oldest})[0].Err
	}
	testkit.Is(t, f.apply(Finish{f.ref(ids[0]), [][]byte{make([]byte, replySize)}})[0].Err, ErrFull)
	testkit.Equal(t, f.size(logName), limit)
	testkit.OK(t, overdraw(50, false))
	testkit.Is(t, overdraw(51, false), ErrFull)
	for i := range 20 {
		testkit.OK(t, overdraw(i, true))
		testkit.Is(t, overdraw(i+1, true), ErrFull)
		f.remove(ids[i])
		testkit.Equal(t, f.size(logName) <= limit+3*replySize, true)
	}
	testkit.Equal(t, len(f.add(1, 1000)), 0)
	testkit.Equal(t, f.Usage().Full, true)
	f.remove(ids[50])
	f.stop()
	f.open()
	f.intact()
}

func TestOverdraftsOfManyServicesStopAtTwiceTheLimit(t *testing.T) {
	const limit = 1 << 20
	f := newFolder(t, limit, limit)
	var replies []Change
	for i := range 30 {
		job := f.job(1)
		job.Service = fmt.Sprint(i)
		f.must(job)
		replies = append(replies, Overdraw{Finish{f.ref(job.ID), [][]byte{make([]byte, limit/10)}}, true})
	}
	results := f.apply(replies...)
	testkit.OK(t, results[15].Err)
	testkit.Is(t, results[29].Err, ErrFull)
	testkit.Equal(t, f.size(logName) <= 2*limit, true)
}

func TestALogOverALoweredLimitDrains(t *testing.T) {
	f := newFolder(t, 1<<20, 1<<20)
	ids := f.add(2000, 1000)
	f.stop()
	f.cfg.Size, f.cfg.MaxSize = 256<<10, 256<<10
	f.open()
	for _, id := range ids {
		f.must(Finish{f.ref(id), frame.Text("ok")})
	}
}

// Closing a job with a key and no body is the one close that can add live bytes.
func TestKeyedJobsCanAllBeClosedInAFullLog(t *testing.T) {
	f := newFolder(t, 256<<10, 256<<10)
	var closes []Change
	for i := 0; ; i++ {
		job := Submit{ID: uuid.New(), Service: "s", Options: Options{Key: fmt.Sprint(i)}, Request: frame.Text("")}
		if f.apply(job)[0].Err != nil {
			break
		}
		closes = append(closes, Close{job.ID})
	}
	// The errors of the first few take the rest of the room, and those jobs are closed last.
	for _, c := range closes {
		if f.apply(Postpone{Ref: f.ref(c.(Close).ID), Reason: string(make([]byte, 500))})[0].Err != nil {
			break
		}
	}
	slices.Reverse(closes)
	f.must(closes...)
}

func TestLongErrorsOfSmallJobsDoNotOverrunTheLog(t *testing.T) {
	f := newFolder(t, 256<<10, 256<<10)
	ids := f.add(5000, 0)
	for range 3 {
		failures := make([]Change, len(ids))
		for i, id := range ids {
			failures[i] = Postpone{Ref: f.ref(id), Reason: string(make([]byte, maxError))}
		}
		results := f.apply(failures...)
		testkit.Is(t, results[len(ids)-1].Err, ErrFull)
		slices.Reverse(ids)
	}
	f.remove(ids...)
	testkit.Equal(t, f.size(logName), 256<<10)
}

func TestALogThatWasFilledWithNoReserveForNotesStillTurns(t *testing.T) {
	f := newFolder(t, 256<<10, 256<<10)
	ids := f.add(5000, 0)
	for _, id := range slices.Concat(ids[:300], ids[:300]) {
		f.inbox.Put(batch{done: func([]Result) {}, call: func(e *engine) error {
			e.ledger.notes = 0
			return nil
		}})
		if err := f.apply(Postpone{Ref: f.ref(id), Reason: string(make([]byte, maxError))})[0].Err; err != nil {
			testkit.Is(t, err, ErrFull)
		}
	}
	f.stop()
	testkit.OK(t, os.Remove(f.path(indexName)))
	f.open()
	f.remove(ids...)
	testkit.Equal(t, f.size(logName) > 256<<10, true)
}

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
			now := stored(time.Now())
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
