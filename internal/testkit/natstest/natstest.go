// Package natstest runs real NATS servers on loopback, for tests and benchmarks.
package natstest

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/testkit"
)

// sources are the program, at the version in go.mod, and the configuration that is shipped.
type sources struct{ program, config string }

var findSources = sync.OnceValues(func() (sources, error) {
	root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/titanicmq/titanic").Output()
	if err != nil {
		return sources{}, fmt.Errorf("find the module: %w", err)
	}
	dir := strings.TrimSpace(string(root))
	var program []byte
	for range 2 { // the call that links it names a temporary file, and the next one the cached
		if program, err = exec.Command("go", "-C", dir, "tool", "-n", "nats-server").Output(); err != nil {
			return sources{}, fmt.Errorf("build nats-server: %w", err)
		}
	}
	config, err := os.ReadFile(filepath.Join(dir, "packaging", "nats-server.conf"))
	return sources{strings.TrimSpace(string(program)), string(config)}, err
})

// Build compiles the server, as the first Start would. With an empty cache that
// takes minutes, which no test's deadline allows for.
func Build() error {
	_, err := findSources()
	return err
}

// A Server is one process, with a folder that outlives it.
type Server struct {
	Name, Address string
	Log           testkit.Log
	route         string // where the other servers connect
	relays        []*Relay
	args          []string
	process       *os.Process
	ended         chan struct{}
}

// A Cluster is one server, or several that are routed to one another.
type Cluster []*Server

// Start starts servers in a folder, with the shipped configuration and then
// more, and returns when they have a leader. The caller must Stop them.
func Start(dir string, count int, more string) (Cluster, error) {
	return start(dir, count, more, directly)
}

// StartRelayed is Start for servers that can be isolated.
func StartRelayed(dir string, count int) (Cluster, error) {
	return start(dir, count, "", throughRelays)
}

func start(dir string, count int, more string, wire wiring) (c Cluster, err error) {
	from, err := findSources()
	if err != nil {
		return nil, err
	}
	config := filepath.Join(dir, "nats.conf")
	if err := os.WriteFile(config, []byte(from.config+more), 0o600); err != nil {
		return nil, err
	}
	for i := range count {
		s := &Server{Name: fmt.Sprint("n", i+1), Address: testkit.FreeAddress(), route: testkit.FreeAddress()}
		host, port, _ := net.SplitHostPort(s.Address)
		s.args = []string{from.program, "-c", config, "-n", s.Name, "-a", host, "-p", port, "-sd", filepath.Join(dir, s.Name)}
		if c = append(c, s); count > 1 {
			s.args = append(s.args, "--cluster_name", "test", "--cluster", "nats://"+s.route)
		}
	}
	if count > 1 {
		wire(c)
	}
	for i := 0; i < count && err == nil; i++ {
		err = c[i].Start()
	}
	if err == nil && count > 1 {
		err = c.awaitElection()
	}
	if err != nil {
		c.Stop()
	}
	return c, err
}

func (c Cluster) awaitElection() error {
	for deadline := time.Now().Add(testkit.Patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if !slices.ContainsFunc(c, func(s *Server) bool { return !elected.MatchString(s.Log.String()) }) {
			return nil
		}
	}
	return fmt.Errorf("the servers elected no leader:\n%s", &c[0].Log)
}

var elected = regexp.MustCompile(`new (JetStream cluster )?metadata leader`)

// Start returns when the server takes connections.
func (s *Server) Start() error {
	const ready = "Server is ready"
	before := strings.Count(s.Log.String(), ready)
	cmd, started, ended := exec.Command(s.args[0], s.args[1:]...), make(chan error), make(chan struct{})
	cmd.Stderr, cmd.SysProcAttr = &s.Log, attributes()
	go func() {
		defer close(ended)
		runtime.LockOSThread() // the server's parent is this thread
		defer runtime.UnlockOSThread()
		started <- cmd.Start()
		_ = cmd.Wait() // it is always killed
	}()
	if err := <-started; err != nil {
		return err
	}
	s.process, s.ended = cmd.Process, ended
	for deadline := time.Now().Add(testkit.Patience); time.Now().Before(deadline); {
		if strings.Count(s.Log.String(), ready) > before {
			return nil
		}
		select {
		case <-ended:
			deadline = time.Now()
		case <-time.After(10 * time.Millisecond):
		}
	}
	return fmt.Errorf("nats-server did not start:\n%s", &s.Log)
}

// Kill is kill -9.
func (s *Server) Kill() {
	if s.process != nil {
		_ = s.process.Kill() // it may have ended
		<-s.ended
	}
}

// Pid is that of the running process.
func (s *Server) Pid() int { return s.process.Pid }

// Freeze is SIGSTOP.
func (s *Server) Freeze() error { return s.process.Signal(syscall.SIGSTOP) }

// Thaw undoes Freeze.
func (s *Server) Thaw() error { return s.process.Signal(syscall.SIGCONT) }

// Stop kills all servers, and closes their relays.
func (c Cluster) Stop() {
	for _, s := range c {
		s.Kill()
		for _, r := range s.relays {
			r.Close()
		}
	}
}

// Addresses has each server's HOST:PORT.
func (c Cluster) Addresses() (addresses []string) {
	for _, s := range c {
		addresses = append(addresses, s.Address)
	}
	return addresses
}

// URL is for --store.
func (c Cluster) URL() string { return "nats://" + strings.Join(c.Addresses(), ",") }

// Leader waits until a stream has a leader and all its replicas keep up.
func (c Cluster) Leader(ctx context.Context, stream string) (*Server, error) {
	conn, err := nats.Connect(strings.Join(c.Addresses(), ","))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	js, err := jetstream.New(conn)
	for err == nil && backoff.Sleep(ctx, 50*time.Millisecond) {
		asking, cancel := context.WithTimeout(ctx, time.Second)
		found, failure := js.Stream(asking, stream)
		if cancel(); failure != nil {
			continue
		}
		group := found.CachedInfo().Cluster
		behind := slices.ContainsFunc(group.Replicas, func(p *jetstream.PeerInfo) bool { return !p.Current })
		if i := slices.IndexFunc(c, func(s *Server) bool { return s.Name == group.Leader }); i >= 0 && !behind {
			return c[i], nil
		}
	}
	return nil, errors.Join(err, fmt.Errorf("stream %s has no leader: %w", stream, ctx.Err()))
}
