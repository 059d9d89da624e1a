package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

// hangs is a script that replies with its request, unless that is "hang". Then it ignores
// SIGTERM, and writes a line with its own process id and that of its child.
const hangs = `job=$(cat); [ "$job" = hang ] || { printf %s "$job"; exit; }
	trap '' TERM; sleep 600 & echo $$ $! >> "$0"; wait`

func TestCancelAndCloseStopACommandThatIgnoresSIGTERM(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		s.up()
		pids := s.scratch()
		worker := s.worker("s", script(pids, hangs)...)
		for i, verb := range []string{"cancel", "close"} {
			id := s.submit("s", "hang").String()
			started := s.awaitLines(pids, i+1)
			s.ticlient(0, id, verb)
			for _, pid := range started {
				awaitEnd(s.t, pid)
			}
			s.answers(s.submit("s", "next"), "next")
			worker.log.Await(s.t, `level=INFO msg="the command was stopped, since its job was cancelled, closed or timed out" job=`+id+" attempt=1")
		}
		worker.terminate()
		testkit.Equal(s.t, strings.Contains(worker.log.String(), "failed"), false)
	})
}

func TestAHungJobWithATimeoutHoldsOnlyOneSlot(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		s.up()
		pids := s.scratch()
		s.worker("s", script(pids, hangs, "--concurrency", "4")...)
		id := s.submitWith("s", "hang", tsp.Options{Timeout: 500 * time.Millisecond})
		for _, pid := range s.awaitLines(pids, 2)[:2] { // the timeout alone has ended the first attempt
			awaitEnd(s.t, pid)
		}
		s.answers(s.submit("s", "sound"), "sound")
		s.ticlient(0, "", "cancel", id.String())
		testkit.Eventually(s.t, "all slots are free", func() bool { return s.workers().Workers[0].Busy == 0 })
		for _, pid := range s.awaitLines(pids, 2) {
			awaitEnd(s.t, pid)
		}
	})
}

func TestCancelFailsOnlyUnfinishedJobsAndInfoShowsThat(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	s.worker("cat", "cat")
	done, unknown := s.submit("cat", "x"), tsp.NewID().String()
	s.answers(done, "x")
	waiting := strings.TrimSpace(s.ticlient(0, "", "submit", "s", "x", "--delay", "1h"))
	for _, row := range []string{"UUID: " + waiting, "Service: s$", "State: scheduled$", `Runs at: \d`, "Attempts: 0$"} {
		hasRow(t, s.ticlient(0, "", "info", waiting), row)
	}

	ids := fmt.Sprintf("%s\n%s\n%s\n", unknown, waiting, done)
	testkit.Contains(t, s.ticlient(4, ids, "cancel", "--json"), unknown+`","status":"unknown"}`, waiting+`","status":"cancelled"}`)
	infos := decoded[tsp.Info](s, s.ticlient(4, ids, "info", "--json"))
	testkit.Equal(t, []tsp.State{infos[1].State, infos[2].State}, []tsp.State{tsp.Failed, tsp.Done})
	hasRow(t, s.ticlient(0, "", "info", waiting), "Last error: cancelled by a client$")
	s.complains(5, "cancelled by a client", "ticlient", "reply", waiting)
	for _, verb := range []string{"cancel", "info"} {
		s.complains(4, "job "+unknown+" is unknown", "ticlient", verb, unknown)
		s.complains(2, verb+" --help", "ticlient", verb, "nonsense")
	}
}

func TestCancelAndInfoSayThatAServerIsTooOld(t *testing.T) {
	t.Parallel()
	s := newSite(t, separate)
	s.broker()
	s.standIn(proto.Submit, func([][]byte) [][]byte { return nil })
	for _, verb := range []string{"cancel", "info"} {
		s.complains(1, "titanic."+verb+" cannot be called: the server does not have it; it may need an upgrade", "ticlient", verb, tsp.NewID().String())
	}
}
