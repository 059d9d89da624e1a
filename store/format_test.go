package store

import (
	"bytes"
	"flag"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/job"
)

// Every release must open these, whole. Never change them; a new format version
// adds its own.
const fixtureV1, backupV1 = "testdata/v1", "testdata/v1.backup"

var writeFixture = flag.String("write-fixture", "", "write a data folder in the current format to this new `directory`")

var (
	fixtureReady, fixtureDone, fixtureFailed = uuid.UUID{1}, uuid.UUID{2}, uuid.UUID{3}
	fixtureScheduled, fixtureClosed          = uuid.UUID{4}, uuid.UUID{5}

	fixtureLong     = strings.Repeat("across segments ", 700)
	fixtureSettings = Settings{Paused: true, Limit: 2, Rate: 0.5, Identify: true}
	fixtureOptions  = Options{
		Key: "k", Priority: -7, RunAt: time.Date(2999, 1, 2, 3, 4, 5, 6000, time.UTC),
		Expires: time.Date(3000, 1, 1, 0, 0, 0, 0, time.UTC), Retain: time.Hour, MaxAttempts: 9, Timeout: time.Minute,
	}
)

// withSettings returns the Counts of a service that also has Settings.
func withSettings(n Counts) Counts {
	settings := testkit.Must(Decide(Configure{Edit: func(s *Settings) { s.Paused = true }}, Situation{})).Item
	return job.Tally(n).Plus(job.TallyOf(&settings.Job, +1)).Counts()
}

// eachFormOf opens a fixture as a folder, as its log alone, and from its backup.
func eachFormOf(t *testing.T, fixture, backup string, test func(*folder)) {
	for _, from := range []string{"folder", "log alone", "backup"} {
		f := &folder{t: t, dir: t.TempDir(), cfg: Config{Size: ringlog.MinSize, Logger: testkit.Quiet}}
		if from == "backup" {
			testkit.Must(Restore(f.dir, bytes.NewReader(testkit.Must(os.ReadFile(backup))), testkit.Quiet))
		} else {
			testkit.OK(t, os.CopyFS(f.dir, os.DirFS(fixture)))
		}
		if from == "log alone" {
			testkit.OK(t, os.Remove(f.path(index.FileName)))
		}
		testkit.Equal(t, f.check().Damage, nil)
		f.open()
		test(f)
		f.stop()
	}
}

func TestFixtureOpens(t *testing.T) {
	eachFormOf(t, fixtureV1, backupV1, func(f *folder) {
		expect := func(id uuid.UUID, service string, state State, want ...string) Job {
			j, body, err := f.load(id, func(State) bool { return true }, math.MaxInt)
			testkit.OK(t, err)
			testkit.Equal(t, j.Service+" "+j.State.String(), service+" "+state.String())
			testkit.Frames(t, body, want...)
			return j
		}
		expect(fixtureReady, "echo", Ready, "", "a\x00\n", fixtureLong)
		expect(fixtureDone, "echo", Done, "pong", "")
		failed := expect(fixtureFailed, "é *", Failed, "poison")
		testkit.Equal(t, [2]int{failed.Attempts, failed.Timeouts}, [2]int{2, 1})
		testkit.Equal(t, failed.Error, "bad input")
		testkit.Equal(t, expect(fixtureScheduled, "echo", Scheduled, "later").Options, fixtureOptions)
		testkit.Equal(t, testkit.Must(f.Settings("echo")), fixtureSettings)
		testkit.Equal(t, testkit.Must(f.Census()), map[string]Counts{"echo": withSettings(Counts{Scheduled: 1, Ready: 1, Done: 1}), "é *": {Failed: 1}})
		_, err := f.Job(fixtureClosed)
		testkit.Is(t, err, ErrUnknown)
		again := Submit{ID: uuid.New(), Service: "echo", Options: Options{Key: "closed"}, Request: frame.Text("gone")}
		testkit.Equal(t, f.apply(again)[0], Result{ID: fixtureClosed})
	})
}
