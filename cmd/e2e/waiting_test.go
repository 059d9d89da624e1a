package e2e

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

// impatient starts a ticlient that soon takes a silent server for an outage.
func (s *site) impatient(args ...string) *exec.Cmd {
	return exec.Command(bin+"/ticlient", append([]string{"--broker", s.endpoint, "--request-timeout", "1s"}, args...)...)
}

func (p *process) waitsForTheServer() {
	p.t.Helper()
	p.log.Await(p.t, "ticlient: ")
	testkit.Contains(p.t, p.log.String(), "waiting for the server")
}

func TestWaitingOutlastsAnOutage(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		server := s.up()
		s.worker("echo", "cat")
		early, late := s.submit("echo", "early").String(), s.submit("echo", "late").String()
		cmd := s.impatient("reply", "--wait", "80s")
		list := testkit.Must(cmd.StdinPipe())
		midList := start(s.t, cmd)
		testkit.Must(io.WriteString(list, early+"\n"))
		midList.log.Await(s.t, "early\n")

		server.terminate()
		testkit.Must(io.WriteString(list, late+"\n"))
		testkit.OK(s.t, list.Close())
		waiters := map[*process]string{
			midList: "late\n",
			start(s.t, s.impatient("reply", late, "--wait", "80s")):            "late\n",
			start(s.t, s.impatient("call", "echo", "called", "--wait", "80s")): "called\n",
		}
		for p := range waiters {
			p.waitsForTheServer()
		}
		s.serve()
		for p, reply := range waiters {
			testkit.Equal(s.t, p.exitCode(), 0)
			testkit.Contains(s.t, p.log.String(), reply)
		}
	})
}

func TestAWaitThatEndsSaysWhatWasLastKnown(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	server := s.up()
	id := s.submit("s", "x").String()
	call := start(t, s.impatient("call", "s", "x", "-v"))
	call.log.Await(t, `the service "s" has no worker, so job `)
	called := strings.Fields(strings.SplitAfter(call.log.String(), "so job ")[1])[0]

	outlasting := start(t, s.impatient("call", "s", "x", "-v"))
	outlasting.log.Await(t, "service=titanic.wait")

	server.kill()
	s.complains(1, "job "+id+": no server is listening", "ticlient", "reply", id, "--wait", "500ms", "--request-timeout", "10ms")
	const failedPoll = `msg="try failed" service=titanic.reply`
	call.log.Await(t, failedPoll)
	testkit.OK(t, call.Process.Signal(os.Interrupt))
	testkit.Equal(t, call.exitCode(), 1)
	testkit.Contains(t, call.log.String(), "job "+called+": ")

	outlasting.log.Await(t, failedPoll)
	s.serve()
	testkit.Eventually(t, "it waits on the new server", func() bool {
		trace := outlasting.log.String()
		return strings.LastIndex(trace, "service=titanic.wait") > strings.LastIndex(trace, failedPoll)
	})
	testkit.OK(t, outlasting.Process.Signal(os.Interrupt))
	testkit.Equal(t, outlasting.exitCode(), 3)
}
