package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestWorkRepliesWithAllThatAFilterPassesOn(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	s.worker("tee", "--concurrency", "4", "--", "bash", "-c", `exec > >(tee -a "$0"); read -r x; echo got $x`, s.scratch())
	var input, want strings.Builder
	for i := range 60 {
		fmt.Fprintln(&input, i)
		fmt.Fprintln(&want, "got", i)
	}
	ids := s.ticlient(0, input.String(), "submit", "tee", "--lines", "-", "--max-attempts", "1")
	testkit.Equal(t, s.ticlient(0, ids, "reply", "--wait"), want.String())

	s.worker("late", "--", "bash", "-c", `exec > >(sleep 0.3; cat) 2> >(sleep 0.3; cat >&2); echo reply; echo reason >&2; exit "$(cat)"`)
	testkit.Equal(t, s.ticlient(0, "", "call", "late", "0"), "reply\n")
	s.complains(5, "exit status 65: reason", "ticlient", "call", "late", "65")
}

func TestWorkFailsAnAttemptWhoseStdoutStaysOpen(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	pids := s.scratch()
	s.worker("held", script(pids, `echo part; sleep 600 & echo $! >> "$0"`)...)
	s.worker("limited", script("", `echo part; sleep 600 &`, "--timeout", "1s")...)
	s.worker("redirected", script(pids, `echo whole; sleep 600 >/dev/null & echo $! >> "$0"`)...)
	held := s.ticlient(0, "", "submit", "held", "x", "--max-attempts", "1")
	testkit.Equal(t, s.ticlient(0, "", "call", "redirected", "x", "--max-attempts", "1"), "whole\n")
	s.complains(5, "ran longer than 1s", "ticlient", "call", "limited", "x", "--max-attempts", "1")
	testkit.Contains(t, s.ticlient(5, held, "reply", "--wait", "--json"), "the reply may be incomplete")
	for _, pid := range s.awaitLines(pids, 2) {
		awaitEnd(t, pid)
	}
}

func awaitEnd(t *testing.T, pid string) {
	testkit.Eventually(t, "process "+pid+" has ended", func() bool {
		stat, err := os.ReadFile("/proc/" + pid + "/stat")
		return err != nil || strings.Contains(string(stat), ") Z ")
	})
}

func TestWorkStartsFromAFileThatWasRemoved(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	worker := spawn(t, "sh", "-c", `cp "$0" "$1"; exec 3<"$1"; rm "$1"; exec /proc/self/fd/3 --broker "$2" work s cat`, bin+"/ticlient", s.scratch(), s.endpoint)
	worker.log.Await(t, "\n")
	testkit.Contains(t, worker.log.String(), "worker started")
	testkit.Equal(t, s.ticlient(0, "", "call", "s", "x"), "x\n")
}

// A container is a worker that is the first process of a PID namespace.
type container struct {
	*process     // unshare, which exits as the worker does
	first    int // the worker's id outside the namespace
}

func (s *site) container(service string, args ...string) container {
	unshare := []string{"--user", "--map-root-user", "--pid", "--fork", "--kill-child", "--mount-proc"}
	if out, err := exec.Command("unshare", append(unshare, "true")...).CombinedOutput(); err != nil {
		s.t.Skipf("no PID namespace can be made here: %v: %s", err, out)
	}
	p := spawn(s.t, "unshare", append(append(unshare, bin+"/ticlient", "--broker", s.endpoint, "work", service), args...)...)
	p.log.Await(s.t, "worker started")
	pid := strconv.Itoa(p.Process.Pid)
	children := testkit.Must(os.ReadFile(filepath.Join("/proc", pid, "task", pid, "children")))
	return container{p, testkit.Must(strconv.Atoi(strings.TrimSpace(string(children))))}
}

func (c container) signal(s syscall.Signal) { testkit.OK(c.t, syscall.Kill(c.first, s)) }

func TestWorkAsAFirstProcessReapsOrphansAndKeepsItsCommandsStatuses(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	c := s.container("s", script("", `read -r job
		case $job in
		zombies) cat /proc/[0-9]*/stat 2>/dev/null | grep -c ') Z '; exit 0;;
		*) (true &); sleep 600 >/dev/null 2>&1 & exit "$job";;
		esac`, "--concurrency", "4")...)
	ids := s.ticlient(0, strings.Repeat("0\n65\n", 20), "submit", "s", "--lines", "-", "--max-attempts", "1")
	replies := s.ticlient(5, ids, "reply", "--wait", "--json")
	testkit.Equal(t, strings.Count(replies, `"done"`), 20)
	testkit.Equal(t, strings.Count(replies, `"exit status 65"`), 20)
	testkit.Eventually(t, "no zombie is left", func() bool { return s.ticlient(0, "", "call", "s", "zombies") == "0\n" })
	c.signal(syscall.SIGTERM)
	testkit.Equal(t, c.exitCode(), 0)
}

func TestWorkAsAFirstProcessObeysSignals(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	busy := func(service string) (c container, id, release string) {
		file := s.scratch()
		c = s.container(service, script(file, `echo run > "$0"; until [ -e "$0.end" ]; do sleep 0.02; done; echo finished`, "--drain", "10m")...)
		id = s.ticlient(0, "", "submit", service, "x")
		s.awaitLines(file, 1)
		return c, id, file + ".end"
	}
	c, id, release := busy("drains")
	c.signal(syscall.SIGTERM)
	testkit.OK(t, os.WriteFile(release, nil, 0o600))
	testkit.Equal(t, c.exitCode(), 0)
	testkit.Equal(t, s.ticlient(0, id, "reply", "--wait"), "finished\n")

	c, _, _ = busy("twice")
	testkit.Eventually(t, "a further SIGTERM has ended it", func() bool { return syscall.Kill(c.first, syscall.SIGTERM) != nil })
	testkit.Equal(t, c.exitCode(), 128+int(syscall.SIGTERM))

	c, _, _ = busy("quits")
	c.signal(syscall.SIGQUIT)
	testkit.Equal(t, c.exitCode(), 128+int(syscall.SIGABRT))

	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		c, _, _ = busy("hangs-up")
		c.signal(syscall.SIGHUP)
		testkit.Equal(t, c.exitCode(), 128+int(syscall.SIGHUP))
	}
}
