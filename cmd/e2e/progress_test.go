package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"unicode"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

// reports is a script that reports its request as progress, and replies once the file $0 exists.
const reports = `{ cat; echo; } >&3; until [ -e "$0" ]; do sleep 0.05; done; printf finished`

func (s *site) awaitProgress(id tsp.ID, want tsp.Progress) {
	s.t.Helper()
	testkit.Eventually(s.t, fmt.Sprint("the progress is ", want), func() bool {
		info, err := s.Info(s.ctx, id) // the server may be starting
		return err == nil && info.Progress != nil && *info.Progress == want
	})
}

func TestProgressOnDescriptor3ReachesClientsAndOperators(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		s.up()
		release := s.scratch()
		s.worker("s", script(release, `echo 29% >&3; echo "$TITANIC_JOB_ID try $TITANIC_JOB_ATTEMPT" >&3;`+reports)...)
		id := s.submit("s", "")
		want := tsp.Progress{Fraction: 0.29, Text: id.String() + " try 1"}
		s.awaitProgress(id, want)
		hasRow(s.t, s.ticlient(0, "", "info", id.String()), "Progress: 29% "+want.Text+"$")
		hasRow(s.t, s.admin(0, "jobs", "show", id.String()), "Progress: 29% "+want.Text+"$")
		inJSON := `"progress":{"fraction":0.29,"text":"` + want.Text + `"}`
		testkit.Contains(s.t, s.ticlient(0, "", "info", id.String(), "--json"), inJSON)
		testkit.Contains(s.t, s.admin(0, "jobs", "list", "--json"), inJSON)

		testkit.OK(s.t, os.WriteFile(release, nil, 0o600))
		s.answers(id, "finished")
		testkit.Equal(s.t, decoded[admin.Job](s, s.admin(0, "jobs", "show", id.String(), "--json"))[0].Progress, nil)
	})
}

func TestNothingWrittenToDescriptor3HarmsAJob(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	// The process that leaves the group ends when it finds the descriptor closed.
	const abuse = `set -e; head -c 8000000 /dev/zero >&3; head -c 1000000 /dev/urandom >&3; yes 5% | head -n 200000 >&3
		yes >&3 2>&- & setsid sh -c 'echo $$ >> "$0"; while echo >&3; do sleep 0.05; done' "$0" >/dev/null 2>&1 &
		until [ -s "$0" ]; do sleep 0.01; done; printf sound`
	for service, flags := range map[string][]string{"multiplexed": nil, "plain": {"--no-multiplex"}} {
		pids := s.scratch()
		s.worker(service, script(pids, abuse, flags...)...)
		s.answers(s.submitWith(service, "x", tsp.Options{MaxAttempts: 1}), "sound")
		awaitEnd(t, s.awaitLines(pids, 1)[0])
	}
}

func TestUsersTextCannotActOnATerminal(t *testing.T) {
	t.Parallel()
	const hostile, escaped = "a\x1b[2J\u009b2J\u202e\tb", `a\x1b[2J\u009b2J\u202e\tb`
	s := newSite(t, embedded)
	server := s.up("-v", "--log-format", "json")
	_, refusal := s.run(2, "", "ticlient", "submit", hostile, "x") // a service cannot have such a name
	worker := s.worker("s", script(s.scratch(), reports, "--name", hostile, "-v")...)
	id := s.submit("s", "50% "+hostile)
	s.awaitProgress(id, tsp.Progress{Fraction: 0.5, Text: hostile})

	outputs := []string{refusal, s.admin(0, "workers", "--service", hostile), worker.log.String(), server.log.String()}
	for _, format := range []string{"--json=false", "--json"} {
		for _, out := range []string{s.ticlient(0, "", "info", id.String(), format), s.admin(0, "jobs", "show", id.String(), format), s.admin(0, "workers", format)} {
			if outputs = append(outputs, out); format != "--json" {
				testkit.Contains(t, out, "50% "+escaped)
			}
		}
	}
	for _, out := range outputs {
		if strings.ContainsFunc(out, func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
			t.Errorf("a control character is in %q", out)
		}
	}
	testkit.Equal(t, s.workers().Workers[0].Name, hostile)
}

func TestTheDashboardShowsProgressAsText(t *testing.T) {
	t.Parallel()
	const markup = `<img src=x onerror="window.ran=1">&amp;`
	b, s := newBrowser(t), newSite(t, embedded)
	server := s.up("--http", anyPort)
	s.worker("s", script(s.scratch(), reports)...)
	id := s.submit("s", "29% "+markup)
	s.awaitProgress(id, tsp.Progress{Fraction: 0.29, Text: markup})
	b.open(server.url())
	b.click("#jobs button", id.String())
	b.shows("#job-facts", "29% "+markup)
	testkit.Equal(t, b.eval(`[window.ran, document.querySelectorAll("dialog img").length, document.querySelector("dialog progress").value]`), ",0,0.29")
}
