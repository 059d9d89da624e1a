package store

import (
	"fmt"
	"slices"
	"testing"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/ring"
	"github.com/titanicmq/titanic/store/job"
)

func TestOverdraftsAreFewAndComeBack(t *testing.T) {
	const limit, replySize = 1 << 20, 150_000
	f := newFolder(t, limit, limit)
	ids := f.add(2000, 1000)
	overdraw := func(i int, oldest bool) error {
		return f.apply(Overdraw{Change: Finish{Ref: f.ref(ids[i]), Reply: [][]byte{make([]byte, replySize)}}, Oldest: oldest})[0].Err
	}
	testkit.Is(t, f.apply(Finish{Ref: f.ref(ids[0]), Reply: [][]byte{make([]byte, replySize)}})[0].Err, ErrFull)
	testkit.Equal(t, f.size(ring.LogName), limit)
	testkit.OK(t, overdraw(50, false))
	testkit.Is(t, overdraw(51, false), ErrFull)
	for i := range 20 {
		testkit.OK(t, overdraw(i, true))
		testkit.Is(t, overdraw(i+1, true), ErrFull)
		f.remove(ids[i])
		testkit.Equal(t, f.size(ring.LogName) <= limit+3*replySize, true)
	}
	testkit.Equal(t, len(f.add(1, 1000)), 0)
	testkit.Equal(t, f.Usage().Full, true)
	f.remove(ids[50])
	f.stop()
	f.open()
	f.intact()
}

func TestOverdraftsOfManyServicesStopAtTheCeiling(t *testing.T) {
	const limit = 1 << 20
	f := newFolder(t, limit, limit)
	var replies []Change
	for i := range 30 {
		j := f.job(1)
		j.Service = fmt.Sprint(i)
		f.must(j)
		replies = append(replies, Overdraw{Change: Finish{Ref: f.ref(j.ID), Reply: [][]byte{make([]byte, limit/10)}}, Oldest: true})
	}
	results := f.apply(replies...)
	testkit.OK(t, results[15].Err)
	testkit.Is(t, results[29].Err, ErrFull)
	testkit.Equal(t, f.size(ring.LogName) <= limit*5/2, true)
}

func TestALogOverALoweredLimitDrains(t *testing.T) {
	f := newFolder(t, 1<<20, 1<<20)
	ids := f.add(2000, 1000)
	f.stop()
	f.cfg.Size, f.cfg.MaxSize = 256<<10, 256<<10
	f.open()
	for _, id := range ids {
		f.must(Finish{Ref: f.ref(id), Reply: frame.Text("ok")})
	}
}

// Closing a job with a key and no body is the one close that can add live bytes.
func TestKeyedJobsCanAllBeClosedInAFullLog(t *testing.T) {
	f := newFolder(t, 256<<10, 256<<10)
	var closes []Change
	for i := 0; ; i++ {
		j := Submit{ID: uuid.New(), Service: "s", Options: Options{Key: fmt.Sprint(i)}, Request: frame.Text("")}
		if f.apply(j)[0].Err != nil {
			break
		}
		closes = append(closes, Close{ID: j.ID})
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
			failures[i] = Postpone{Ref: f.ref(id), Reason: string(make([]byte, job.MaxError))}
		}
		results := f.apply(failures...)
		testkit.Is(t, results[len(ids)-1].Err, ErrFull)
		slices.Reverse(ids)
	}
	f.remove(ids...)
	testkit.Equal(t, f.size(ring.LogName), 256<<10)
}

func TestOverdraftsOfYoungerJobsLeaveRoomForTheOldest(t *testing.T) {
	const limit, services = 1 << 20, 30
	f := newFolder(t, limit, limit)
	var ids []uuid.UUID
	for i := range services + 1 {
		j := f.job(1)
		j.Service = fmt.Sprint(i % services)
		f.must(j)
		ids = append(ids, j.ID)
	}
	f.add(2000, 1000)
	overdraw := func(id uuid.UUID, size int, oldest bool) error {
		return f.apply(Overdraw{Change: Finish{Ref: f.ref(id), Reply: [][]byte{make([]byte, size)}}, Oldest: oldest})[0].Err
	}
	for _, id := range ids[1:services] {
		_ = overdraw(id, limit/20, false) // only the first few fit
	}
	testkit.Is(t, overdraw(ids[services], limit/20, false), ErrFull)
	testkit.OK(t, overdraw(ids[0], limit*38/100, true)) // about the largest that a reply can be
}

func TestOverdraftsLeaveSmallJobsTheirRoomAfterARestart(t *testing.T) {
	const limit = 1 << 20
	f := newFolder(t, limit, limit)
	ids := f.add(2000, 1000)
	f.must(Overdraw{Change: Finish{Ref: f.ref(ids[0]), Reply: [][]byte{make([]byte, 150_000)}}, Oldest: true})
	size := f.size(ring.LogName)
	for range 3 {
		f.stop()
		f.open()
		small := f.job(1)
		small.Service = "small"
		f.must(small)
		f.must(Finish{Ref: f.ref(small.ID), Reply: frame.Text("ok")})
		f.must(Configure{Service: "s", Edit: func(s *Settings) { s.Paused = !s.Paused }})
		testkit.Equal(t, len(f.add(1, 1000)), 0)
		testkit.Equal(t, f.size(ring.LogName), size)
	}
}
