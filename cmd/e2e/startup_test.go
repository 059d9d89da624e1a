package e2e

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport/zmtp"
)

// titanicWith starts titanic with variables, given as NAME=VALUE.
func titanicWith(t *testing.T, variables []string, args ...string) *process {
	return spawn(t, "env", append(append(variables, bin+"/titanic"), args...)...)
}

func TestServeIsReadyOnlyOnceItsBrokerIsThere(t *testing.T) {
	t.Parallel()
	s := newSite(t, separate)
	dir := testkit.Must(os.MkdirTemp("", "notify")) //nolint:usetesting // a socket's path must be short
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	systemd := testkit.Must(net.ListenPacket("unixgram", dir+"/socket"))
	t.Cleanup(func() { _ = systemd.Close() })
	testkit.OK(t, systemd.SetDeadline(time.Now().Add(testkit.Patience)))
	notice := func() string {
		b := make([]byte, 64)
		n, _, err := systemd.ReadFrom(b)
		testkit.OK(t, err)
		return string(b[:n])
	}
	serve := func() *process {
		p := titanicWith(t, []string{"NOTIFY_SOCKET=" + dir + "/socket", "TITANIC_BROKER=" + s.endpoint}, "serve", "--dir", s.dir, "--size", "1MiB")
		testkit.Eventually(t, "it speaks of the broker", func() bool { return regexp.MustCompile("cannot reach|is ready").MatchString(p.log.String()) })
		testkit.Contains(t, p.log.String(), "TITANIC_BROKER is set", "clients cannot reach this server yet", s.endpoint)
		testkit.Equal(t, strings.Contains(p.log.String(), "is ready"), false)
		return p
	}
	serve().terminate()
	testkit.Equal(t, notice(), "STOPPING=1")

	server := serve()
	s.broker()
	testkit.Equal(t, notice(), "READY=1")
	server.log.Await(t, "titanic is ready")
	s.submit("s", "x")
}

func TestAFlagOutranksTheVariableOfItsOpposite(t *testing.T) {
	t.Parallel()
	for how, variable := range map[setUp]string{embedded: "TITANIC_BROKER", separate: "TITANIC_BIND"} {
		s := newSite(t, how)
		s.broker()
		server := titanicWith(t, []string{variable + "=" + s.endpoint}, s.serveArgs()...)
		server.log.Await(t, "titanic is ready")
		s.submit("s", "x")
	}
	both := titanicWith(t, []string{"TITANIC_BIND=" + testkit.FreeEndpoint(), "TITANIC_BROKER=" + testkit.FreeEndpoint()}, "serve", "--dir", t.TempDir())
	testkit.Equal(t, both.exitCode(), 2)
	testkit.Contains(t, both.log.String(), "unset TITANIC_BIND or TITANIC_BROKER")
}

func TestAnEmptyVariableIsUnset(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	empty := func(program, command string) []string {
		help, _ := s.run(0, "", program, command, "--help")
		variables := regexp.MustCompile(`\$(TITANIC_\w+)`).FindAllStringSubmatch(help, -1)
		var line []string
		for _, variable := range variables {
			line = append(line, variable[1]+"=")
		}
		testkit.Equal(t, len(line) > 5, true)
		return append(line, filepath.Join(bin, program))
	}
	succeeds := func(command string, args ...string) string {
		p := spawn(t, "env", append(append(empty("ticlient", command), "--broker", s.endpoint, command), args...)...)
		testkit.Equal(t, p.exitCode(), 0)
		return p.log.String()
	}
	spawn(t, "env", append(empty("titanic", "serve"), s.serveArgs()...)...)
	testkit.Equal(t, len(succeeds("submit", "s", "x", "--request-timeout", "30s")), 33)
	succeeds("service", "s", "--identify")
	testkit.Contains(t, succeeds("service", "s"), "identify true")
}

func TestAServerThatCannotListenMakesNoStore(t *testing.T) {
	t.Parallel()
	bothStores(t, func(s *site) {
		taken := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
		defer func() { _ = taken.Close() }()
		parent := s.dir
		s.dir = filepath.Join(parent, "new")
		for _, flags := range [][]string{
			{"--bind", taken.Addr().String()}, {"--http", taken.Addr().String()}, {"--bind", s.endpoint},
			{"--http", strings.TrimPrefix(s.endpoint, "tcp://")}, {"--bind", "ipc://" + bin + "/missing/socket"},
		} {
			s.complains(1, "listen ", "titanic", s.serveArgs(flags...)...)
			testkit.Equal(s.t, len(testkit.Must(os.ReadDir(parent))), 0)
		}
		if s.store != "" {
			s.complains(1, "there is no such store", "titanic", "migrate", "--from", s.store, "--to", s.scratch())
		}

		server := s.serve()
		id := s.submit("s", "x")
		server.terminate()
		s.complains(1, "in use", "titanic", s.serveArgs("--bind", taken.Addr().String())...)
		s.serve()
		s.ticlient(3, "", "reply", id.String())
	})
}

// A client that was waiting sends its request on the first connection that it gets.
func TestTheFirstConnectionToANewServerLasts(t *testing.T) {
	s := newSite(t, embedded)
	server := s.launch()
	var conn net.Conn
	for end := time.Now().Add(testkit.Patience); conn == nil && time.Now().Before(end); { // with no pause, to miss no moment
		conn, _ = net.Dial("tcp", strings.TrimPrefix(s.endpoint, "tcp://"))
	}
	testkit.Equal(t, conn != nil, true)
	defer func() { _ = conn.Close() }()
	server.log.Await(t, "titanic is ready")
	testkit.OK(t, conn.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
	_, err := io.ReadAll(conn)
	testkit.Is(t, err, os.ErrDeadlineExceeded)
}

func TestACrashedServerDoesNotExitAsForWrongUsage(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	server := spawn(t, "sh", append([]string{"-c", `ulimit -c 0; exec "$0" "$@"`, bin + "/titanic"}, s.serveArgs()...)...)
	server.log.Await(t, "titanic is ready")
	testkit.OK(t, server.Process.Signal(syscall.SIGSEGV))
	testkit.Equal(t, server.exitCode(), -1)
	testkit.Equal(t, server.ProcessState.Sys().(syscall.WaitStatus).Signal(), syscall.SIGABRT)
}

func TestServeIsNotReadyBesideABrokerWithoutMMI(t *testing.T) {
	t.Parallel()
	s := newSite(t, separate)
	transporttest.Listen(t, zmtp.Transport, s.endpoint) // it takes all messages, as such a broker does
	server := s.launch("--http", anyPort)
	server.log.Await(t, "no broker answers mmi.service")
	expect(t, 503, "it must have MMI", server.url()+"/readyz", "")
	testkit.Equal(t, strings.Contains(server.log.String(), "is ready"), false)
	server.terminate()
}
