package e2e

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

const eraseLine = "\r\x1b[K"

// A terminal is a pseudo-terminal in whose foreground one ticlient runs.
type terminal struct {
	t      *testing.T
	cmd    *exec.Cmd
	output testkit.Log
	closed chan struct{}
}

func (s *site) onTerminal(columns uint16, args ...string) *terminal {
	ours := testkit.Must(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))
	fd := int(ours.Fd())
	testkit.OK(s.t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	testkit.OK(s.t, unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: columns}))
	theirs := testkit.Must(os.OpenFile(fmt.Sprint("/dev/pts/", testkit.Must(unix.IoctlGetUint32(fd, unix.TIOCGPTN))), os.O_RDWR|unix.O_NOCTTY, 0))
	cmd := exec.CommandContext(s.ctx, bin+"/ticlient", append([]string{"--broker", s.endpoint, s.transportFlag()}, args...)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = theirs, theirs, theirs
	cmd.Env, cmd.SysProcAttr = append(os.Environ(), "TERM=xterm"), &syscall.SysProcAttr{Setsid: true, Setctty: true}
	testkit.OK(s.t, cmd.Start())
	testkit.OK(s.t, theirs.Close())
	term := &terminal{t: s.t, cmd: cmd, closed: make(chan struct{})}
	go func() {
		defer close(term.closed)
		_, _ = io.Copy(&term.output, ours) // fails when the command has ended
		_ = ours.Close()
		_ = cmd.Wait() // see ProcessState
	}()
	s.t.Cleanup(func() { <-term.closed }) // the end of s.ctx kills the command
	return term
}

// finish waits for the command to exit with a code, and returns all that it wrote.
func (term *terminal) finish(code int) string {
	term.t.Helper()
	testkit.Receive(term.t, term.closed)
	testkit.Equal(term.t, term.cmd.ProcessState.ExitCode(), code)
	return term.output.String()
}

func TestAWaitingClientShowsProgressThatFitsItsTerminalAndThenErasesIt(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	release, report := s.scratch(), "50% \x1b[2J"+strings.Repeat("漢", 50)
	s.worker("s", script(release, reports, "--concurrency", "2")...)
	id := s.submit("s", report).String()
	piped := spawn(t, bin+"/ticlient", "--broker", s.endpoint, "reply", "--wait", id)
	calling, interrupted := s.onTerminal(40, "call", "s", report), s.onTerminal(40, "call", "s2", report)
	replying, traced := s.onTerminal(40, "reply", "--wait", id), s.onTerminal(40, "reply", "--wait", "-v", id)
	s.worker("s2", script(s.scratch(), reports, "--drain", "1ms")...)

	line := eraseLine + `[#####     ] 50% \x1b[2J` + strings.Repeat("漢", 7) // one more would fill the last column
	for _, term := range []*terminal{calling, replying, interrupted} {
		term.output.Await(t, line)
	}
	traced.output.Await(t, line+eraseLine+"time=")
	testkit.OK(t, interrupted.cmd.Process.Signal(os.Interrupt))
	testkit.Contains(t, interrupted.finish(3), line+eraseLine+"ticlient: job ")

	testkit.OK(t, os.WriteFile(release, nil, 0o600))
	testkit.Contains(t, calling.finish(0), line+eraseLine+"finished\r\n")
	testkit.Equal(t, replying.finish(0), line+eraseLine+"finished\r\n")
	testkit.Equal(t, piped.exitCode(), 0)
	testkit.Equal(t, piped.log.String(), "finished\n")
}

func TestAWaitingClientAsksForProgressOnlyWhereItCanShowSome(t *testing.T) {
	t.Parallel()
	s := newSite(t, separate)
	s.broker()
	id := tsp.NewID().String()
	s.standIn(proto.Request, func([][]byte) [][]byte { return nil })
	s.standIn(proto.Reply, func([][]byte) [][]byte { return proto.Pending.With() })
	testkit.Equal(t, s.onTerminal(80, "reply", id, "--wait", "1800ms").finish(3), "ticlient: job "+id+" is pending\r\n")

	var asked atomic.Bool
	s.standIn(proto.Info, func([][]byte) [][]byte {
		asked.Store(true)
		return nil
	})
	s.ticlient(3, "", "reply", id, "--wait", "1200ms")
	testkit.Equal(t, asked.Load(), false)
}
