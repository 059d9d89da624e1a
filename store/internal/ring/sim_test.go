package ring

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/simdisk"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
	"github.com/titanicmq/titanic/store/internal/record"
	"github.com/titanicmq/titanic/store/job"
)

var soak = flag.Bool("soak", false, "simulate 100,000 power cuts, from a random seed")

// A modelJob is all that the plain model knows of a job. The zero value is none.
type modelJob struct {
	done, failed bool
	awaits       bool // its dependency
	attempts     int
	body         string
}

type model map[uuid.UUID]modelJob

// coverage counts what the simulations went through.
type coverage struct {
	powerCuts, kills, inCreation, inRecovery       int
	laps, relocations, growths, shrinks            int
	exactWraps, lookalikes, fullStores, oldIndexes int
	overdrafts, keptJobs                           int
}

// A sim drives an engine on a simulated disk, beside a model.
type sim struct {
	t       testkit.T
	random  *rand.Rand
	seen    *coverage
	disk    *simdisk.Disk
	env     Env
	now     time.Time
	engine  *Engine
	indexes [][]byte // index.db after each checkpoint so far

	overdraws, relates bool
	hasRelated         bool // in any life

	acked    model
	inDoubt  []model // what each prefix of the unacknowledged changes would leave
	everyJob []uuid.UUID
	replies  map[uuid.UUID]string // that were acknowledged
	kept     []uuid.UUID          // as they were at the last look
}

func newSim(t testkit.T, seed uint64, dir *disk.Dir, seen *coverage) *sim {
	s := &sim{t: t, random: rand.New(rand.NewPCG(seed, 1)), seen: seen, disk: simdisk.New(seed), now: time.Unix(1e9, 0), acked: model{}}
	s.replies = map[uuid.UUID]string{}
	s.env = Env{Size: ringlog.MinSize, MaxSize: ringlog.MinSize << s.random.IntN(3), KeyWindow: job.DefaultKeyWindow, Logger: testkit.Quiet}
	s.env.IndexDir, s.env.IndexMode = dir, index.Mode{NoSync: true}
	s.env.Clock = func() time.Time { return s.now }
	s.env.Spawn = func(checkpoint func()) {
		checkpoint()
		s.indexes = append(s.indexes[max(0, len(s.indexes)-8):], testkit.Must(os.ReadFile(dir.Path(index.FileName))))
	}
	testkit.OK(t, disk.RemoveIfPresent(dir, index.FileName))
	return s
}

// start opens the store, through any number of further crashes.
func (s *sim) start() {
	for {
		if s.random.IntN(3) == 0 {
			s.disk.FailAfter(s.random.IntN([]int{8, 32}[s.random.IntN(2)]))
		}
		_, missing := s.disk.Open(LogName)
		e, _, err := Open(s.disk, s.env)
		if err == nil {
			s.disk.Restart()
			s.engine = e
			s.verify()
			return
		}
		testkit.Is(s.t, err, simdisk.ErrDown)
		if missing != nil {
			s.seen.inCreation++
		} else {
			s.seen.inRecovery++
		}
		s.die()
	}
}

// die ends the process, mostly by cutting the power, and leaves the index at
// any earlier checkpoint or none.
func (s *sim) die() {
	if s.engine != nil {
		testkit.OK(s.t, s.engine.CloseIndex())
		s.engine = nil
	}
	if s.random.IntN(5) == 0 {
		s.seen.kills++
		s.disk.Restart()
		return
	}
	s.seen.powerCuts++
	s.disk.CutPower()
	if pick := s.random.IntN(2*len(s.indexes) + 1); pick <= len(s.indexes) {
		testkit.OK(s.t, disk.RemoveIfPresent(s.env.IndexDir, index.FileName))
		if pick < len(s.indexes) {
			s.seen.oldIndexes++
			testkit.OK(s.t, os.WriteFile(s.env.IndexDir.Path(index.FileName), s.indexes[pick], 0o600))
		}
	}
}

// verify demands that the store is the model after the acknowledged changes and
// some prefix of the others. Whatever it then shows is acknowledged for good.
func (s *sim) verify() {
	found, t := model{}, s.engine.Table()
	var live int64
	var ready []uint64
	var entries []index.Entry
	testkit.OK(s.t, t.Each(func(e *index.Entry) { entries = append(entries, *e) }))
	counts := index.Totals{}
	s.kept = nil
	for _, e := range entries {
		s.verifyRelated(t, &e, found)
		counts.Count(&e.Job, +1)
		live += int64(e.Body.Size + e.Note.Size)
		if e.State == job.Ready {
			ready = append(ready, max(e.Order, e.Place))
		}
		if e.IsJob() {
			j, body, err := s.engine.Load(t, e.ID, func(job.State) bool { return true }, math.MaxInt)
			testkit.OK(s.t, err)
			found[e.ID] = modelJob{j.State == job.Done, j.State == job.Failed, j.AwaitsDependencies(), j.Attempts, string(body[0])}
		}
	}
	if !slices.ContainsFunc(append(s.inDoubt, s.acked), func(m model) bool { return maps.Equal(m, found) }) {
		for _, id := range s.everyJob {
			if found[id] != s.acked[id] {
				s.t.Fatalf("job %s is %.80v, but %.80v was acknowledged", id, fmt.Sprint(found[id]), fmt.Sprint(s.acked[id]))
			}
		}
		s.t.Fatalf("the store has a job that was never submitted")
	}
	s.acked, s.inDoubt = found, nil
	testkit.Equal(s.t, s.engine.jobs.live.total, live)
	totals := index.Totals{}
	t.EachTally(func(service string, tally job.Tally) { totals[service] = tally })
	testkit.Equal(s.t, totals, counts)

	slices.Sort(ready)
	var listed []uint64
	for _, e := range testkit.Must(t.List(index.JobsIn("s", job.Ready, nil), len(ready)+1)) {
		listed = append(listed, max(e.Order, e.Place))
	}
	testkit.Equal(s.t, listed, ready)
}

func (s *sim) body() []byte {
	log := s.disk.Bytes(LogName)
	size := []int{40, 40, 700, 3000, 20000}[s.random.IntN(5)]
	b := make([]byte, s.random.IntN(size))
	switch s.random.IntN(4) {
	case 0: // real records, labels and headers of this very log
		s.seen.lookalikes++
		copy(b, log[s.random.IntN(len(log)):])
	case 1: // zeros, which are what a lost write leaves in a new file
	default:
		for i := range b {
			b[i] = byte(s.random.Uint32())
		}
	}
	return b
}

// fillSegment sizes a submit so that its record ends exactly where its segment does.
func (s *sim) fillSegment(c *job.Submit) {
	segment := s.engine.log.SegmentSize()
	for range 4 {
		testkit.Must(s.engine.pipeline.lookUp(*c, job.StoredTime(s.now), true))
		plan, err := job.PlanChange(*c, &s.engine.pipeline.situation)
		testkit.OK(s.t, err)
		r := record.Of(&plan.Decision)
		over := (int64(s.engine.log.End()) + int64(ringlog.Overhead+len(r.AppendTo(nil)))) % segment
		if over == 0 {
			s.seen.exactWraps++
			return
		}
		size := (int64(len(c.Request[0])) + segment - over) % segment
		c.Request = [][]byte{bytes.Repeat([]byte{7}, int(size))}
	}
}

// A move is a change, and what the model says it does to its job.
type move struct {
	change job.Change
	id     uuid.UUID
	effect func(modelJob, bool) (modelJob, bool)
}

func (s *sim) submit(exact bool) move {
	c := job.Submit{Service: "s", Request: [][]byte{s.body()}}
	for i := range c.ID {
		c.ID[i] = byte(s.random.Uint32())
	}
	if s.random.IntN(8) == 0 {
		c.Options.Key = c.ID.String()
	}
	if exact {
		s.fillSegment(&c)
	}
	s.everyJob = append(s.everyJob, c.ID)
	return move{c, c.ID, func(modelJob, bool) (modelJob, bool) { return modelJob{body: string(c.Request[0])}, true }}
}

func (s *sim) pick(draining, first bool) move {
	var open []uuid.UUID
	for _, id := range s.everyJob {
		if _, ok := s.acked[id]; ok {
			open = append(open, id)
		}
	}
	roll := s.random.IntN(100)
	if len(open) == 0 || !draining && roll < 45 {
		return s.submit(first && roll%8 == 0)
	}
	id := open[s.random.IntN(len(open))]
	ref := testkit.Must(s.engine.jobs.entry(id)).Ref
	if s.relates && !draining && s.random.IntN(2) == 0 {
		return s.pickRelated(id, ref)
	}
	ifPending := func(c job.Change, edit func(*modelJob)) move {
		return move{c, id, func(j modelJob, exists bool) (modelJob, bool) {
			if exists && !j.done && !j.failed && !j.awaits {
				j.attempts++
				edit(&j)
			}
			return j, exists
		}}
	}
	switch {
	case draining || roll < 70:
		return move{job.Close{ID: id}, id, func(modelJob, bool) (modelJob, bool) { return modelJob{}, false }}
	case roll < 88:
		reply := s.body()
		var c job.Change = job.Finish{Ref: ref, Reply: [][]byte{reply}}
		if s.overdraws {
			c = job.Overdraw{Change: c, Oldest: roll%2 == 0}
		}
		return ifPending(c, func(j *modelJob) { j.done, j.body = true, string(reply) })
	case roll < 96:
		return ifPending(job.Postpone{Ref: ref, Reason: "again", Until: s.now}, func(*modelJob) {})
	}
	return ifPending(job.Fail{Ref: ref, Reason: "no"}, func(j *modelJob) { j.failed = true })
}

func (m model) after(mv move) model {
	next := maps.Clone(m)
	old, existed := m[mv.id]
	delete(next, mv.id)
	if j, exists := mv.effect(old, existed); exists {
		next[mv.id] = j
	}
	return next
}

// turn applies a group of random changes, and reports whether the process survived.
func (s *sim) turn(draining bool) bool {
	moves := make([]move, s.random.IntN(6))
	batches := make([]Batch, len(moves))
	outcomes := make([]error, len(moves))
	for i := range moves {
		moves[i] = s.pick(draining, i == 0)
		outcomes[i] = errors.New("never answered")
		batches[i] = Batch{Changes: []job.Change{moves[i].change}, Done: func(r []job.Result) { outcomes[i] = r[0].Err }}
	}
	s.now = s.now.Add(time.Duration(s.random.IntN(700)) * time.Millisecond)
	size, end, places := s.engine.log.Size(), s.engine.log.End(), s.places()
	_, err := s.engine.Turn(batches)

	for i, outcome := range outcomes {
		_, isClose := moves[i].change.(job.Close)
		switch id := moves[i].id; {
		case outcome == nil:
			if s.acked = s.acked.after(moves[i]); s.acked[id].done {
				s.replies[id] = s.acked[id].body
			}
		case (!isClose || s.hasRelated && s.acked[id].done) && (errors.Is(outcome, job.ErrFull) || errors.Is(outcome, job.ErrTooLarge)):
			s.seen.fullStores++
		case errors.Is(outcome, job.ErrConflict) && job.ScopeOf(moves[i].change).After != "": // its dependency has just been closed
			_, open := s.acked[job.ScopeOf(moves[i].change).After.At(0)]
			testkit.Equal(s.t, open, false)
		default:
			// Whether it found room is not known either, so each change may be missing.
			testkit.Is(s.t, outcome, simdisk.ErrDown)
			for _, m := range append(slices.Clone(s.inDoubt), s.acked) {
				s.inDoubt = append(s.inDoubt, m.after(moves[i]))
			}
		}
	}
	if err != nil {
		testkit.Is(s.t, err, simdisk.ErrDown)
		testkit.Equal(s.t, s.disk.Refused, 1) // nothing is tried again
		return false
	}
	// A restart forgets how far into a segment the cleaner was, and may be short by that.
	if short := -s.engine.space.headroom(0); short > s.engine.log.SegmentSize() {
		s.t.Fatalf("the reserve is short by %d bytes", short)
	}
	s.count(size, end, places)
	return true
}

func (s *sim) places() map[uuid.UUID]index.Entry {
	places := map[uuid.UUID]index.Entry{}
	for id := range s.acked {
		places[id] = *testkit.Must(s.engine.jobs.entry(id))
	}
	return places
}

func (s *sim) count(size int64, end ringlog.Pos, places map[uuid.UUID]index.Entry) {
	for id, now := range s.places() {
		if was, ok := places[id]; ok && was.State == now.State && was.Body != now.Body {
			s.seen.relocations++
		}
	}
	capacity := ringlog.Pos(s.engine.space.capacity())
	s.seen.laps += int(s.engine.log.End()/capacity - end/capacity)
	if s.engine.log.Size() > size {
		s.seen.growths++
		if s.engine.log.Size() > s.env.MaxSize {
			s.seen.overdrafts++
		}
	} else if s.engine.log.Size() < size {
		s.seen.shrinks++
	}
}

// A life is one run of the process.
type life struct {
	Turns     int
	Fuse      int // operations of the disk until it fails, after Turns
	Draining  bool
	DiskFull  bool
	Stops     bool // it tries to stop cleanly
	Overdraws bool // replies may grow the log past its limit
	Relates   bool // jobs may have dependencies or a group
}

func (s *sim) live(l life) {
	s.disk.Quota, s.overdraws, s.relates, s.hasRelated = 0, l.Overdraws, l.Relates, s.hasRelated || l.Relates
	s.start()
	if l.DiskFull {
		s.disk.Quota = s.engine.log.Size() + 3000
	}
	for range l.Turns {
		if !s.turn(l.Draining) {
			s.t.Fatalf("the engine failed on a sound disk")
		}
	}
	s.verify()
	s.disk.FailAfter(l.Fuse)
	if l.Stops {
		if err := s.engine.Stop(); err != nil {
			testkit.Is(s.t, err, simdisk.ErrDown)
		}
	} else {
		for n := 0; n < 20 && s.turn(l.Draining); n++ { //nolint:revive // the condition does the work
		}
	}
	s.die()
}

func (s *sim) run(lives []life) {
	for _, l := range lives {
		s.live(l)
	}
	s.start()
	testkit.OK(s.t, s.engine.CloseIndex())
}

func TestSimPowerCuts(t *testing.T) {
	want, seed := 2000, uint64(1)
	if *soak {
		want, seed = 100_000, rand.Uint64()
	} else if testing.Short() {
		want = 400
	}
	dir, seen := indextest.Lock(t, t.TempDir()), &coverage{}
	lives := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) life {
		return life{
			Turns: rapid.IntRange(0, 60).Draw(t, "turns"), Fuse: rapid.IntRange(0, 40).Draw(t, "fuse"),
			Draining: rapid.IntRange(0, 4).Draw(t, "draining") == 4, DiskFull: rapid.IntRange(0, 5).Draw(t, "full") == 5,
			Stops: rapid.IntRange(0, 7).Draw(t, "stops") == 7, Overdraws: rapid.Bool().Draw(t, "overdraws"), Relates: rapid.Bool().Draw(t, "relates"),
		}
	}), 4, 30)
	for ; seen.powerCuts < want && !t.Failed(); seed += 1 << 32 {
		testkit.OK(t, flag.Set("rapid.seed", strconv.FormatUint(seed, 10)))
		rapid.Check(t, func(t *rapid.T) {
			newSim(t, rapid.Uint64().Draw(t, "seed"), dir, seen).run(lives.Draw(t, "lives"))
		})
	}
	t.Logf("%+v", *seen)
	if !testing.Short() && slices.Min([]int{
		seen.kills, seen.inCreation, seen.inRecovery, seen.laps, seen.relocations, seen.growths, seen.shrinks,
		seen.exactWraps, seen.lookalikes, seen.fullStores, seen.oldIndexes, seen.overdrafts, seen.keptJobs,
	}) < 10 {
		t.Errorf("some case was hardly simulated: %+v", *seen)
	}
}

// In this history, garbage fills the slots that a shrink would keep. It needs a new seed whenever
// the engine comes to use the disk in another order.
func TestSimShrinkKeepsTheReserve(t *testing.T) {
	newSim(t, 18, indextest.Lock(t, t.TempDir()), &coverage{}).run([]life{
		{Turns: 45, Fuse: 28}, {Turns: 30, Fuse: 19, Draining: true}, {Turns: 30, Fuse: 21}, {Turns: 1, Fuse: 34},
		{Turns: 45, Fuse: 21, Draining: true}, {Turns: 1, Fuse: 25, Draining: true},
	})
}

// A tripwire turns a test's failure into a panic.
type tripwire struct{}

func (tripwire) Helper()                           {}
func (tripwire) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

func TestSimNoticesAMissingSync(t *testing.T) {
	s := newSim(tripwire{}, 1, indextest.Lock(t, t.TempDir()), &coverage{})
	s.env.SyncInterval = time.Hour // acknowledge without syncing
	defer func() { testkit.Contains(t, fmt.Sprint(recover()), "was acknowledged") }()
	s.run(slices.Repeat([]life{{Turns: 10, Fuse: 5}}, 100))
}
