package e2e

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

// spawnUnread starts a command whose stderr is a pipe that the caller may read or close.
func spawnUnread(t *testing.T, program string, args ...string) (*process, *os.File) {
	r, w, err := os.Pipe()
	testkit.OK(t, err)
	t.Cleanup(func() { _ = r.Close() })
	defer func() { testkit.OK(t, w.Close()) }()
	cmd := exec.Command(bin+"/"+program, args...)
	cmd.Stderr = w
	return start(t, cmd), r
}

func TestLongRunningCommandsOutliveTheReaderOfStderr(t *testing.T) {
	t.Parallel()
	for name, exits := range map[string]bool{"exits": true, "stalls": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bothWays(t, func(s *site) {
				var running []*process
				unread := func(program string, args ...string) {
					p, stderr := spawnUnread(s.t, program, append([]string{"-v"}, args...)...)
					if running = append(running, p); exits {
						testkit.OK(s.t, stderr.Close())
					}
				}
				unread("ticlient", "--broker", s.endpoint, "work", "s", "--", "sh", "-c", "seq 2000 >&2; cat")
				unread("titanic", s.serveArgs()...)
				if s.setUp == separate {
					unread("titanic", "broker", "--bind", s.endpoint)
				}
				for range 20 {
					s.answers(s.submit("s", "x"), "x")
				}
				for range 1000 { // their trace fills a pipe
					testkit.OK(s.t, s.Close(s.ctx, [16]byte{1}))
				}
				for _, p := range running {
					p.terminate()
				}
			})
		})
	}
}

func TestWorkSaysHowManyLinesItDropped(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	_, stderr := spawnUnread(t, "ticlient", "--broker", s.endpoint, "work", "s", "--log-format", "json", "--", "sh", "-c", "seq 1000000 >&2; cat")
	s.answers(s.submit("s", "x"), "x")
	var log testkit.Log
	go func() { _, _ = io.Copy(&log, stderr) }()
	log.Await(t, "\n1000000\n")
	testkit.Contains(t, log.String(), "\n{\"time\":", `"msg":"log lines were dropped, since stderr did not take them","lines":`)
}

func TestSIGPIPEStillEndsCommandsOfWorkAndShortCommands(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	s.worker("s", script("", `kill -PIPE $$; echo survived`)...)
	s.complains(5, "broken pipe", "ticlient", "call", "s", "x", "--max-attempts", "1")

	r, w, err := os.Pipe()
	testkit.OK(t, err)
	testkit.OK(t, r.Close())
	cmd := exec.Command(bin+"/ticlient", "--broker", s.endpoint, "submit", "other", "--lines", "-")
	cmd.Stdin, cmd.Stdout = strings.NewReader("x\n"), w
	_ = cmd.Run() // see ProcessState
	testkit.OK(t, w.Close())
	testkit.Equal(t, cmd.ProcessState.Sys().(syscall.WaitStatus).Signal(), syscall.SIGPIPE)
}
