// Package e2e tests the real commands as separate processes.
//
// Most tests spend their time waiting, and call t.Parallel. A test stays serial if
// it keeps the processor busy, or if it depends on the processor being free. With
// -short, the tests that need NATS, a browser or Java are skipped, and the tests under load
// run fewer jobs.
package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/natstest"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

var (
	soak = flag.Bool("soak", false, "kill processes 100 times instead of 3")
	// usualTransport is for the tests that do not run on both.
	usualTransport = flag.String("transport", string(mdp.TransportGo), "the transport of most tests")
	bin            string
)

func TestMain(m *testing.M) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "TITANIC_") {
			_ = os.Unsetenv(name) // the name is valid
		}
	}
	bin = testkit.Must(os.MkdirTemp("", "titanic-bin"))
	defer func() { _ = os.RemoveAll(bin) }()
	if out, err := exec.Command("go", "build", "-o", bin, "../titanic", "../ticlient").CombinedOutput(); err != nil {
		log.Panicf("build the commands: %v\n%s", err, out)
	}
	// Tests that mostly wait can outnumber the cores. The command line overrides this.
	if err := flag.Set("test.parallel", "6"); err != nil {
		log.Panic(err)
	}
	flag.Parse()
	if !testing.Short() {
		if err := natstest.Build(); err != nil {
			log.Panic(err)
		}
	}
	defer func() { sharedServers.Stop() }()
	m.Run()
}

type process struct {
	t *testing.T
	*exec.Cmd
	log  *testkit.Log
	done chan struct{}
}

func spawn(t *testing.T, program string, args ...string) *process {
	return start(t, exec.Command(program, args...))
}

// start logs the command's stdout, and its stderr unless that is set.
func start(t *testing.T, cmd *exec.Cmd) *process {
	p := &process{t: t, Cmd: cmd, log: &testkit.Log{}, done: make(chan struct{})}
	if p.Stdout, p.WaitDelay = p.log, time.Second; p.Stderr == nil {
		p.Stderr = p.log
	}
	testkit.OK(t, p.Start())
	go func() {
		defer close(p.done)
		_ = p.Wait() // see ProcessState
	}()
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			t.Logf("%s %q:\n%.3000s", filepath.Base(cmd.Path), cmd.Args[1:], p.log)
		}
	})
	return p
}

func (p *process) exitCode() int {
	testkit.Receive(p.t, p.done)
	return p.ProcessState.ExitCode()
}

func (p *process) kill() {
	_ = p.Process.Kill() // it may have ended
	p.exitCode()
}

func (p *process) terminate() {
	p.t.Helper()
	testkit.OK(p.t, p.Process.Signal(syscall.SIGTERM))
	testkit.Equal(p.t, p.exitCode(), 0)
}

// A setUp is where the broker is, and the store.
type setUp string

const (
	embedded      setUp = "embedded"
	clustered     setUp = "embedded, in NATS"
	separate      setUp = "separate"
	separatePlain setUp = "separate, without multiplexing"
	foreign       setUp = "python broker"
	foreign02     setUp = "python broker of MDP/0.2"
)

// A site is one endpoint and one data folder.
type site struct {
	t             *testing.T
	ctx           context.Context
	setUp         setUp
	transport     mdp.Transport
	endpoint, dir string
	store         string   // the address of one in NATS
	variables     []string // NAME=VALUE, for the commands that run starts
	*tsp.Client
}

func newSite(t *testing.T, how setUp) *site { return newSiteOn(t, how, mdp.Transport(*usualTransport)) }

func newSiteOn(t *testing.T, how setUp, transport mdp.Transport) *site {
	s := &site{t: t, ctx: testkit.Context(t), setUp: how, transport: transport, endpoint: testkit.FreeEndpoint(), dir: t.TempDir()}
	s.Client = testkit.Must(tsp.NewClient(tsp.Config{Brokers: []string{s.endpoint}, Tries: 30, Transport: transport}))
	t.Cleanup(s.Disconnect)
	if how == clustered {
		s.store = newStoreInNATS(t)
	}
	return s
}

func bothWays(t *testing.T, test func(*site))   { eachWay(t, test, embedded, separate) }
func bothStores(t *testing.T, test func(*site)) { eachWay(t, test, embedded, clustered) }
func allWays(t *testing.T, test func(*site))    { eachWay(t, test, embedded, separate, clustered) }

func eachWay(t *testing.T, test func(*site), setUps ...setUp) {
	for _, how := range setUps {
		t.Run(string(how), func(t *testing.T) { test(newSite(t, how)) })
	}
}

var transports = []mdp.Transport{mdp.TransportGo, mdp.TransportLibzmq}

// bothTransports is eachWay with each transport, for all of Titanic's processes.
func bothTransports(t *testing.T, test func(*site), setUps ...setUp) {
	for _, transport := range transports {
		for _, how := range setUps {
			t.Run(fmt.Sprint(how, " on ", transport), func(t *testing.T) { test(newSiteOn(t, how, transport)) })
		}
	}
}

func (s *site) transportFlag() string { return "--transport=" + string(s.transport) }

// broker returns nil if the broker is embedded.
func (s *site) broker() *process {
	switch s.setUp {
	case separate:
		return spawn(s.t, bin+"/titanic", "broker", "--bind", s.endpoint, s.transportFlag())
	case separatePlain:
		return spawn(s.t, bin+"/titanic", "broker", "--bind", s.endpoint, s.transportFlag(), "--no-multiplex")
	case foreign:
		return s.python("testdata/peers.py", "broker")
	case foreign02:
		return s.python("testdata/peers02.py", "broker")
	}
	return nil
}

func (s *site) serveArgs(flags ...string) []string {
	where := "--broker"
	if s.setUp == embedded || s.setUp == clustered {
		where = "--bind"
	}
	store := []string{"--size", "1MiB"}
	if s.store != "" {
		store = []string{"--store", s.store}
	}
	if s.store != "" && !slices.Contains(flags, "--nats-timeout") { // this outlasts a busy machine
		store = append(store, "--nats-timeout", "8s")
	}
	return slices.Concat([]string{"serve", "--dir", s.dir, where, s.endpoint, s.transportFlag()}, store, flags)
}

// launch is serve for a Titanic that may have no broker yet, and so not be ready.
func (s *site) launch(flags ...string) *process {
	return spawn(s.t, bin+"/titanic", s.serveArgs(flags...)...)
}

func (s *site) serve(flags ...string) *process {
	p := s.launch(flags...)
	p.log.Await(s.t, "titanic is ready")
	return p
}

// up starts the broker, if need be, and Titanic.
func (s *site) up(flags ...string) *process {
	s.broker()
	return s.serve(flags...)
}

func (s *site) worker(service string, args ...string) *process {
	return spawn(s.t, bin+"/ticlient", append([]string{"--broker", s.endpoint, s.transportFlag(), "work", service}, args...)...)
}

func (s *site) awaitWorker(service string) {
	c := testkit.Must(mdp.NewClient(mdp.ClientConfig{Brokers: []string{s.endpoint}}))
	defer c.Close()
	testkit.Eventually(s.t, service+" has a worker", func() bool {
		present, _ := c.Present(s.ctx, service)
		return present
	})
}

func (s *site) python(args ...string) *process {
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if exec.Command(python, "-c", "import zmq").Run() == nil {
			return spawn(s.t, python, append(args, s.endpoint)...)
		}
	}
	s.t.Fatal("these tests need pyzmq; `make test` installs it")
	return nil
}

func (s *site) submit(service, body string) tsp.ID {
	return testkit.Must(s.Submit(s.ctx, service, []byte(body)))
}

func (s *site) answers(id tsp.ID, want string) {
	s.t.Helper()
	reply, err := s.Wait(s.ctx, id)
	testkit.OK(s.t, err)
	testkit.Frames(s.t, reply, want)
}

// run runs a command to its end, and checks its exit code.
func (s *site) run(code int, stdin, program string, args ...string) (stdout, stderr string) {
	s.t.Helper()
	var out, errs bytes.Buffer
	cmd := exec.CommandContext(testkit.Context(s.t), filepath.Join(bin, program), args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &out, &errs
	cmd.Env = append(os.Environ(), s.variables...)
	if program == "ticlient" {
		cmd.Env = append(cmd.Env, "TITANIC_BROKER="+strings.TrimPrefix(s.endpoint, "tcp://"), "TITANIC_TRANSPORT="+string(s.transport))
	}
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code {
		s.t.Fatalf("%s %.200q: %v, want exit code %d\n%.2000s", program, args, err, code, &errs)
	}
	return out.String(), errs.String()
}

func (s *site) ticlient(code int, stdin string, args ...string) (stdout string) {
	s.t.Helper()
	stdout, _ = s.run(code, stdin, "ticlient", args...)
	return stdout
}

// complains expects a command to fail and say why.
func (s *site) complains(code int, want, program string, args ...string) {
	s.t.Helper()
	_, stderr := s.run(code, "", program, args...)
	testkit.Contains(s.t, stderr, want)
}

// script returns the arguments for a worker that runs a shell script, in which
// $0 is the path of a scratch file.
func script(path, text string, flags ...string) []string {
	return slices.Concat(flags, []string{"--", "sh", "-c", text, path})
}

func (s *site) scratch() string { return filepath.Join(s.t.TempDir(), "scratch") }

// awaitLines waits until a file has at least n lines, and returns them.
func (s *site) awaitLines(path string, n int) (lines []string) {
	testkit.Eventually(s.t, fmt.Sprint(path, " has ", n, " lines"), func() bool {
		text, _ := os.ReadFile(path)
		lines = strings.Fields(string(text))
		return strings.Count(string(text), "\n") >= n
	})
	return lines
}
