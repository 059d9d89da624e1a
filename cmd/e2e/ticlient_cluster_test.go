package e2e

import (
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

// The worker is on one node, and the clients are on another.
func TestRetriesWorkflowsAndSchedulesFromTheShellInACluster(t *testing.T) {
	s := newSite(t, clustered)
	other := s.node(clustered)
	s.up()
	other.up()
	other.worker("sh", "--name", "far", "sh")
	other.worker("cat", "--no-multiplex", "cat")

	first := s.submitted(`[ "$TITANIC_JOB_ATTEMPT" = 2 ] && printf %s "$TITANIC_JOB_HEADERS"`, "sh", "--backoff", "1d", "--header", "a=1", "--key", "k")
	second := s.submitted("", "cat", "got ", "--after", first, "--inputs")
	info := s.awaitHistory(first, 1)
	testkit.Equal(t, []any{info.State, info.History[0].Worker, info.RunAt.Sub(info.Created).Hours() > 23}, []any{tsp.Scheduled, "far", true})
	hasRow(t, s.ticlient(0, "", "info", second), "State: waiting$")
	testkit.Equal(t, len(s.listed("--key", "k")), 1)
	s.ticlient(0, "", "run", first)
	testkit.Equal(t, s.ticlient(0, "", "reply", "--wait", second), `got {"a":"1"}`+"\n")

	snoozed := s.awaitHistory(s.submitted("echo snooze 1d >&3", "sh"), 1)
	testkit.Equal(t, []any{snoozed.History[0].Outcome, snoozed.Attempts}, []any{tsp.Snoozed, 0})

	s.ticlient(0, "", "schedule", "set", "report", "--cron", "@yearly", "cat", "made")
	made := strings.TrimSpace(other.ticlient(0, "", "schedule", "run", "report"))
	testkit.Equal(t, s.ticlient(0, "", "reply", "--wait", made), "made\n")
}
