package e2e

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

// untilTold is a command that notes its start, reports progress, and echoes once a file named after $0 exists.
const untilTold = `echo "$TITANIC_JOB_ATTEMPT" >> "$0"; echo 50% halfway >&3; until [ -e "$0.go" ]; do sleep 0.05; done; cat; echo >> "$0.ended"`

// halfway is what untilTold reports. A server that knows it has heard from the worker.
var halfway = tsp.Progress{Fraction: 0.5, Text: "halfway"}

func (s *site) awaitListOfRunningJobs() {
	testkit.Eventually(s.t, "the server has noted the job", func() bool {
		info, err := os.Stat(filepath.Join(s.dir, "running"))
		return err == nil && info.Size() > 8
	})
}

func TestALongJobRunsOnceThroughRestartsOfItsServerAndBroker(t *testing.T) {
	t.Parallel()
	bothTransports(t, func(s *site) {
		broker, server, runs := s.broker(), s.serve(), s.scratch()
		for range 2 { // whichever is idle would be glad to take the job
			s.worker("s", script(runs, untilTold)...)
		}
		id := s.submitWith("s", "x", tsp.Options{MaxAttempts: 1})
		s.awaitProgress(id, halfway)
		s.awaitListOfRunningJobs()
		for _, stop := range []func(*process){(*process).kill, (*process).terminate} {
			stop(server)
			server = s.serve()
			s.awaitProgress(id, halfway)
			if broker != nil {
				stop(broker)
				broker = s.broker()
				s.awaitProgress(id, halfway)
			}
		}

		// It ends while there is no server.
		server.kill()
		testkit.OK(s.t, os.WriteFile(runs+".go", nil, 0o600))
		s.awaitLines(runs+".ended", 1)
		s.serve()
		s.answers(id, "x")
		testkit.Equal(s.t, s.awaitLines(runs, 1), []string{"1"})
	}, embedded, separate)
}

func TestAJobWhoseWorkerDiedWithTheServerRunsAgain(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	server, runs := s.serve(), s.scratch()
	worker, id := s.worker("s", script(runs, untilTold)...), s.submitWith("s", "x", tsp.Options{MaxAttempts: 1})
	s.awaitLines(runs, 1)
	s.awaitListOfRunningJobs()
	server.kill()
	worker.kill()
	s.serve()
	s.worker("s", "cat")
	s.answers(id, "x")
}

func TestALongJobMovesWithItsWorkerToAnotherNode(t *testing.T) {
	t.Parallel()
	for name, stop := range map[string]func(*process){"killed": (*process).kill, "stopped": (*process).terminate} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newSite(t, clustered)
			b, c, runs := a.node(clustered), a.node(clustered), a.scratch()
			first := a.up()
			b.up()
			c.up()
			a.worker("s", script(runs, untilTold, "--broker", a.endpoint, "--broker", b.endpoint)...)
			id := a.submitWith("s", "x", tsp.Options{MaxAttempts: 1})
			a.awaitProgress(id, halfway)
			c.worker("s", script(runs, untilTold)...)
			c.awaitWorker("s")
			stop(first)
			b.awaitProgress(id, halfway)
			testkit.OK(t, os.WriteFile(runs+".go", nil, 0o600))
			c.answers(id, "x")
			testkit.Equal(t, a.awaitLines(runs, 1), []string{"1"})
		})
	}
}

func TestACancelOnAnotherNodeStopsTheCommand(t *testing.T) {
	t.Parallel()
	for _, how := range []setUp{clustered, separate} {
		b := newSite(t, clustered)
		a, runs := b.node(how), b.scratch()
		a.up()
		b.up()
		a.worker("s", script(runs, `trap 'echo stopped >> "$0"' TERM; echo started >> "$0"; sleep 600`)...)
		id := b.submit("s", "x")
		a.awaitLines(runs, 1)
		testkit.OK(t, b.Cancel(b.ctx, id))
		testkit.Equal(t, a.awaitLines(runs, 2), []string{"started", "stopped"})
	}
}

func TestBesideOurBrokerTheServerHasAFewConnections(t *testing.T) {
	t.Parallel()
	s := newSite(t, separate)
	broker := s.broker()
	s.serve()
	s.worker("s", "--concurrency", "100", "--", "cat")
	for _, id := range s.submitMany("s", 20, tsp.Options{}) {
		testkit.Must(s.Wait(s.ctx, id))
	}
	descriptors, err := os.ReadDir("/proc/" + strconv.Itoa(broker.Process.Pid) + "/fd")
	if err != nil {
		t.Skip("descriptors can be counted only with /proc")
	}
	testkit.Equal(t, min(len(descriptors), 25), len(descriptors))
}
