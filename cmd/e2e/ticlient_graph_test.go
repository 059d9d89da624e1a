package e2e

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

func graphID(n int) string { return fmt.Sprintf("%032x", n) }

// graphLine returns a line of --jsonl for job n, whose body is its number. more is further members.
func graphLine(n int, more string, after ...int) string {
	ids := make([]string, len(after))
	for i, dependency := range after {
		ids[i] = `"` + graphID(dependency) + `"`
	}
	return fmt.Sprintf(`{"id":%q,"body":"%d ","after":[%s]%s}`+"\n", graphID(n), n, strings.Join(ids, ","), more)
}

func graphIDs(numbers ...int) (text string) {
	for _, n := range numbers {
		text += graphID(n) + "\n"
	}
	return text
}

func TestTheUUIDsOfOneSubmitFeedAFanIn(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	s.worker("echo", "cat")
	ids := s.ticlient(0, "a\nb\n", "submit", "echo", "--lines", "-", "--json")
	c, d := s.submitted("c", "echo"), s.submitted("d", "echo")
	testkit.Equal(t, s.ticlient(0, ids, "call", "echo", ">", "--after", d, "--after-file", "-", "--after", c+", "+d, "--inputs"), ">dabcd\n")
	each := s.ticlient(0, "1\n2\n", "submit", "echo", "--lines", "-", "--after-file", s.file([]byte(ids)), "--inputs")
	testkit.Equal(t, s.ticlient(0, each, "reply", "--wait"), "1ab\n2ab\n")

	failing := s.submitted("x", "nobody")
	s.ticlient(0, failing, "cancel")
	s.complains(5, failing, "ticlient", "call", "echo", "x", "--after", failing)
	testkit.Equal(t, s.ticlient(0, "", "call", "echo", "x", "--after", failing, "--if-failed", "run"), "x\n")
	s.complains(1, "line 2: malformed UUID", "ticlient", "submit", "echo", "x", "--after-file", s.file([]byte(c+"\nxyz\n")))
	s.complains(1, `need "after"`, "ticlient", "submit", "echo", "--jsonl", s.file([]byte(`{"body":"x","inputs":true}`)))
}

func TestAGraphInAnyOrderSurvivesAKill(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	server := s.up()
	release := s.scratch()
	s.worker("s", script(release, `[ "$TITANIC_JOB_ID" != `+graphID(3)+` ] || { echo >> "$0"; until [ -e "$0.go" ]; do sleep 0.05; done; }; cat`)...)
	graph := graphLine(4, "", 2, 3) + graphLine(2, "", 1) + graphLine(1, "") + graphLine(3, "", 1)
	for range 2 {
		testkit.Equal(t, s.ticlient(0, graph, "submit", "s", "--jsonl", "-", "--inputs"), graphIDs(4, 2, 1, 3))
	}
	s.awaitLines(release, 1)
	server.kill()
	s.serve()
	testkit.OK(t, os.WriteFile(release+".go", nil, 0o600))
	testkit.Equal(t, s.ticlient(0, "", "reply", "--wait", graphID(4)), "4 2 1 3 1 \n")
}

func TestAGroupKeepsTheOrderOfItsFile(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	ran := s.scratch()
	const g, h = `,"group":"g"`, `,"group":"h"`
	// Job 1 needs job 4 first, which must not overtake job 3. Jobs 5 and 6 contradict their order.
	graph := graphLine(1, h, 4) + graphLine(2, g) + graphLine(3, g) + graphLine(4, g) + graphLine(5, h, 6) + graphLine(6, h)
	want := "2 3 4 1 6 5"
	for n := 7; n < 60; n++ { // each longer line ends a batch
		graph += fmt.Sprintf(`{"body":"%-*d"%s}`+"\n", 3+n/10, n, h)
		want += fmt.Sprint(" ", n)
	}
	s.ticlient(0, graph, "submit", "s", "--jsonl", "-")
	s.worker("s", script(ran, `echo "$(cat)" >> "$0"`, "--concurrency", "4")...)
	testkit.Equal(t, strings.Join(s.awaitLines(ran, 59), " "), want)
}

func TestLinesAreHeldOnlyUntilTheirDependenciesCome(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	s.submitted("", "s", "x", "--id", graphID(1))
	cmd := exec.CommandContext(s.ctx, bin+"/ticlient", "submit", "s", "--jsonl", "-", "--broker", s.endpoint)
	stdin, stdout := testkit.Must(cmd.StdinPipe()), bufio.NewScanner(testkit.Must(cmd.StdoutPipe()))
	testkit.OK(t, cmd.Start())
	exchange := func(lines string, want ...int) {
		testkit.Must(stdin.Write([]byte(lines)))
		for _, n := range want {
			stdout.Scan()
			testkit.Equal(t, stdout.Text(), graphID(n))
		}
	}
	exchange(graphLine(2, "", 1)+graphLine(3, "", 4), 2)
	exchange(graphLine(4, "", 2), 3, 4)
	testkit.OK(t, stdin.Close())
	testkit.OK(t, cmd.Wait())
}

func TestABrokenGraphNamesItsLine(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	for graph, want := range map[string]string{
		graphLine(2, "", 3) + graphLine(3, "", 2): `line 2: its "after" leads into a cycle`,
		graphLine(2, "", 2) + graphLine(3, ""):    `line 2: its "after" leads into a cycle`,
		graphLine(2, "", 9) + graphLine(3, ""):    "no line has the id " + graphID(9),
		graphLine(2, "", 3) + "{\n":               "nothing from line 2 on was submitted",
	} {
		ids, complaint := s.run(1, graphLine(1, "")+graph, "ticlient", "submit", "s", "--jsonl", "-")
		testkit.Contains(t, complaint, want)
		testkit.Equal(t, ids, graphIDs(1))
	}
	s.holds("s", 1)
}

func TestLargeGraphsFitInOneFile(t *testing.T) {
	s := newSite(t, embedded)
	s.up("--max-message", "1KiB")
	numbers, leaves := make([]int, tsp.MaxAfter), make([]string, tsp.MaxAfter)
	for i := range numbers {
		numbers[i], leaves[i] = i+1, graphLine(i+1, "")
	}
	submit := []string{"submit", "s", "--jsonl", "-", "--request-timeout", "30s"}
	ids := strings.Fields(s.ticlient(0, graphLine(1e6, "", numbers...)+strings.Join(leaves, ""), submit...))
	testkit.Equal(t, []any{ids[0], len(ids), slices.IsSorted(ids[1:])}, []any{graphID(1e6), tsp.MaxAfter + 1, true})
	hasRow(t, s.ticlient(0, "", "info", ids[0]), "Waits for: job "+graphID(1)+" and 19999 more")
	s.submitted(strings.Join(ids[1:], "\n"), "s", "x", "--after-file", "-")

	tooFar := graphLine(2e6, "", 3e6) + strings.Repeat(`{"body":"x"}`+"\n", 99_999) + graphLine(3e6, "")
	stored, complaint := s.run(1, tooFar, "ticlient", submit...)
	testkit.Contains(t, complaint, "line 1: rejected", "no line up to 100000 has the id "+graphID(3e6), "put each job after")
	testkit.Equal(t, stored, "")
}
