package store

import (
	"bytes"
	"encoding/binary"
	"os"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/ring"
	"github.com/titanicmq/titanic/store/job"
)

// These have what format version 2 adds. Never change them either.
const fixtureV2, backupV2 = "testdata/v2", "testdata/v2.backup"

var (
	fixtureKept, fixtureBlocked, fixtureReleased = uuid.UUID{6}, uuid.UUID{7}, uuid.UUID{8}

	fixtureTime      = time.Date(2030, 1, 2, 3, 4, 5, 6000, time.UTC)
	fixtureAttempt   = Attempt{Number: 1, Start: fixtureTime, Duration: time.Second, Worker: "é", Outcome: job.Declined, Error: "no"}
	fixtureSettings2 = Settings{GroupLimit: -1, MaxAttempts: 2, Timeout: 3, Backoff: 4, MaxBackoff: 5, Retain: 6}
	fixtureOptions2  = Options{
		After: job.IDsOf(fixtureKept), Inputs: true, RunIfFailed: true, Group: "g", Headers: `{"a":"b"}`, Backoff: time.Second, MaxBackoff: time.Hour,
	}
	fixtureSchedule = Schedule{
		Name: "nightly", Service: "echo", Definition: `{"cron":"@daily"}`, Paused: true, Next: fixtureTime, NextID: uuid.UUID{9}, Passed: fixtureTime.Add(-1e9),
		Last: fixtureTime.Add(-2e9), LastID: uuid.UUID{10}, Runs: 1, Skipped: 2, Missed: 3, LastSkipped: fixtureTime.Add(-3e9), Error: "why",
	}
)

// makeFixture writes a folder in the current format, and its backup beside it.
func makeFixture(t *testing.T, dir string) {
	f := newFolder(t, ringlog.MinSize, 0)
	f.stop()
	f.cfg.Clock = func() time.Time { return fixtureTime }
	f.open()
	f.must(
		Submit{ID: fixtureKept, Service: "echo", Request: frame.Text("ping")},
		Submit{ID: fixtureBlocked, Service: "echo", Options: fixtureOptions2, Request: frame.Text("blocked")},
		Submit{ID: fixtureReleased, Service: "echo", Options: fixtureOptions2, Request: frame.Text("released")},
		Configure{Service: "echo", Edit: func(s *Settings) { *s = fixtureSettings2 }},
		job.EditSchedule{Name: "nightly", Request: frame.Text("report"), Edit: func(s *Schedule) (job.EditVerdict, error) {
			*s = fixtureSchedule
			return job.KeepSchedule, nil
		}},
	)
	released := f.ref(fixtureReleased)
	f.must(Finish{Ref: f.ref(fixtureKept), Reply: frame.Text("pong")}, Close{ID: fixtureKept}, job.Block{Ref: f.ref(fixtureBlocked), Reason: "why"},
		job.Release{Ref: released, Request: frame.Text("released", "pong")}, Postpone{Ref: released, Reason: "no", Attempt: fixtureAttempt})
	for range 40 { // so that the ring has wrapped
		f.remove(f.add(5, 1000)...)
	}
	var backup bytes.Buffer
	testkit.OK(t, f.Backup(&backup))
	f.stop()
	testkit.OK(t, os.CopyFS(dir, os.DirFS(f.dir)))
	testkit.OK(t, os.WriteFile(dir+".backup", backup.Bytes(), 0o600))
}

func TestFixtureOfVersion2Opens(t *testing.T) {
	if *writeFixture != "" {
		makeFixture(t, *writeFixture)
	}
	eachFormOf(t, fixtureV2, backupV2, func(f *folder) {
		expect := func(id uuid.UUID, state string, want ...string) Item {
			item, body, err := f.Export(id)
			testkit.Frames(t, testkit.Must(body, err), want...)
			testkit.Equal(t, item.State.String(), state)
			return item
		}
		testkit.Equal(t, expect(fixtureKept, "kept", "pong").Needed, true)
		blocked := expect(fixtureBlocked, "failed", "blocked")
		testkit.Equal(t, blocked.Blocked && blocked.Finished.Equal(fixtureTime) && blocked.Options == fixtureOptions2, true)
		testkit.Equal(t, expect(fixtureReleased, "scheduled", "released", "pong").History.Attempts(), []Attempt{fixtureAttempt})
		testkit.Equal(t, *expect(job.ScheduleID("nightly"), "recurring", "report").Schedule, fixtureSchedule)
		testkit.Equal(t, testkit.Must(f.Dependents(fixtureKept, Ref{}, 10)), []Ref{blocked.Ref})
		testkit.Equal(t, testkit.Must(f.Settings("echo")), fixtureSettings2)
		testkit.Equal(t, f.versions(), [3]uint32{2, 2, 2})
	})
}

// versions returns the format version in each copy of the log's header, and in a backup's.
func (f *folder) versions() [3]uint32 {
	var backup bytes.Buffer
	testkit.OK(f.t, f.Backup(&backup))
	log, read := f.read(ring.LogName), binary.LittleEndian.Uint32
	return [3]uint32{read(log[8:]), read(log[4096+8:]), read(backup.Bytes()[8:])}
}

func TestAFolderKeepsVersion1UntilARecordNeedsMore(t *testing.T) {
	eachFormOf(t, fixtureV1, backupV1, func(f *folder) {
		f.must(f.job(10), Close{ID: fixtureDone})
		testkit.Equal(t, f.versions(), [3]uint32{1, 1, 1})
		f.must(Finish{Ref: f.ref(fixtureReady)})
		testkit.Equal(t, f.versions(), [3]uint32{2, 2, 2})
	})
}

func TestARepairKeepsTheVersionAndTakesNoRequestWithoutItsInputs(t *testing.T) {
	f := newFolder(t, 1<<20, 0)
	first := f.add(1, 10)[0]
	id := uuid.New()
	f.must(Submit{ID: id, Service: "s", Options: Options{After: job.IDsOf(first), Inputs: true}, Request: frame.Text("own")})
	f.must(job.Release{Ref: f.ref(id), Request: frame.Text("own", "the input")})
	f.add(1, 10)
	f.stop()
	f.overwrite(ring.LogName, bytes.Index(f.read(ring.LogName), []byte("the input")), []byte("?"))
	testkit.Equal(t, testkit.Must(Repair(f.dir, testkit.Quiet)).Lost, []Loss{{id, "s", true}})
	testkit.OK(t, os.Remove(f.path(index.FileName)))
	f.open()
	testkit.Equal(t, testkit.Must(f.Job(id)).State, Failed)
	testkit.Equal(t, f.versions(), [3]uint32{2, 2, 2})
	f.stop()
}
