package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

// withTwoBrokers returns a site whose endpoint is a list of two.
func withTwoBrokers(t *testing.T) (s *site, endpoints []string) {
	s, endpoints = newSite(t, separate), []string{testkit.FreeEndpoint(), testkit.FreeEndpoint()}
	s.endpoint, s.Client = strings.Join(endpoints, ","), testkit.Must(tsp.NewClient(tsp.Config{Brokers: endpoints, Tries: 30}))
	t.Cleanup(s.Disconnect)
	return s, endpoints
}

// verifyExactly is verify, and also demands that there is no other job.
func (l *load) verifyExactly(s *site) {
	l.verify(s)
	row := s.service("echo")
	testkit.Equal(s.t, [2]int64{row.Done, row.Pending + row.Running + row.Scheduled + row.Failed}, [2]int64{l.count.Load(), 0})
}

func TestEitherOfTwoBrokersIsLostUnderLoad(t *testing.T) {
	s, endpoints := withTwoBrokers(t)
	var brokers [2]*process
	start := func(i int) {
		brokers[i] = spawn(t, bin+"/titanic", "broker", "--bind", endpoints[i], "--heartbeat", "500ms", "--http", anyPort)
		awaitAnswer(t, brokers[i].url()+"/metrics", `titanic_workers{service="titanic.submit"} 4096`)
	}
	s.launch("--heartbeat", "500ms")
	start(0)
	start(1)
	s.worker("echo", "--concurrency", "4", "--heartbeat", "500ms", "--", "cat")
	l := s.load()
	for _, victim := range []int{0, 1, 0} {
		l.advance(t)
		brokers[victim].kill()
		l.advance(t)
		testkit.Equal(t, s.ticlient(0, "", "call", "echo", "hi", "--request-timeout", "30s"), "hi\n")
		start(victim)
	}
	// The workers are on the second now. It hangs, and closes no connection.
	testkit.OK(t, brokers[1].Process.Signal(syscall.SIGSTOP))
	l.advance(t)
	l.advance(t)
	l.verifyExactly(s)
}

func TestJobsGoThroughTheBrokerThatHasTheirWorker(t *testing.T) {
	t.Parallel()
	s, endpoints := withTwoBrokers(t)
	s.launch()
	for i, endpoint := range endpoints {
		spawn(t, bin+"/titanic", "broker", "--bind", endpoint)
		spawn(t, bin+"/ticlient", "--broker", endpoint, "work", fmt.Sprint("only ", i), "--", "cat")
	}
	for _, endpoint := range endpoints {
		for _, service := range []string{"only 0", "only 1"} {
			id := strings.TrimSpace(s.ticlient(0, "", "--broker", endpoint, "--request-timeout", "30s", "submit", service, "x"))
			s.answers(testkit.Must(tsp.ParseID(id)), "x")
			testkit.Contains(t, s.admin(0, "jobs", "show", id, "--json"), `"attempts":1`)
			testkit.Eventually(t, "ping has heard both brokers in time", func() bool {
				return spawn(t, bin+"/ticlient", "--broker", s.endpoint, "ping", service).exitCode() == 0
			})
		}
	}
}

// A pair is a primary and a backup, each of which can be started again.
type pair struct {
	t                 *testing.T
	endpoints, states []string
	flags             []string
	brokers           [2]*process
}

func newPair(t *testing.T, endpoints []string, flags ...string) *pair {
	return &pair{t: t, endpoints: endpoints, states: []string{testkit.FreeEndpoint(), testkit.FreeEndpoint()}, flags: flags}
}

func (p *pair) start(i int, role string) {
	p.brokers[i] = spawn(p.t, bin+"/titanic", slices.Concat([]string{
		"broker", "--bind", p.endpoints[i], "--" + role, "--state-bind", p.states[i], "--state-peer", p.states[1-i], "--heartbeat", "1s", "--http", anyPort,
	}, p.flags)...)
}

func (p *pair) await(i int, health string) { awaitAnswer(p.t, p.brokers[i].url()+"/healthz", health) }

func TestActiveBrokerOfAPairIsKilledUnderLoad(t *testing.T) {
	s, endpoints := withTwoBrokers(t)
	p := newPair(t, endpoints)
	p.start(1, "backup")
	p.await(1, "starting backup, peer silent")
	p.start(0, "primary")
	p.await(0, "active primary\n")
	p.await(1, "passive backup\n")
	expect(t, 200, "ready", p.brokers[0].url()+"/readyz", "")
	expect(t, 503, "passive", p.brokers[1].url()+"/readyz", "")
	metrics(t, p.brokers[1].url(), `titanic_pair_state{role="backup",state="passive"} 1`, "titanic_pair_peer_heard 1", `titanic_pair_faults_total{fault="two_actives"} 0`)

	s.serve("--heartbeat", "1s")
	s.worker("echo", "--concurrency", "4", "--heartbeat", "1s", "--", "cat")
	l := s.load()
	for _, victim := range []int{0, 1} { // the second kill is how one fails back
		roles := []string{"primary", "backup"}
		l.advance(t)
		p.brokers[victim].kill()
		p.await(1-victim, "active")
		l.advance(t)
		p.start(victim, roles[victim])
		p.await(victim, "passive "+roles[victim]+"\n")
	}
	l.verifyExactly(s)
}

func TestCurveIsTurnedOnInAPairOneBrokerAtATime(t *testing.T) {
	t.Parallel()
	s, endpoints := withTwoBrokers(t)
	k := &keyring{site: s, dir: t.TempDir()}
	k.generate("server")
	p := newPair(t, endpoints)
	p.start(0, "primary")
	p.start(1, "backup")
	p.await(1, "passive backup\n")

	p.flags = []string{"--curve-key", k.path("server.key_secret"), "--curve-clients", k.dir}
	p.brokers[1].kill()
	p.start(1, "backup")
	p.await(1, "starting backup, peer silent")
	p.await(0, "active primary, peer silent")
	p.brokers[0].kill()
	p.start(0, "primary")
	p.await(0, "active primary\n")
	p.await(1, "passive backup\n")

	p.brokers[0].kill()
	s.ticlient(4, "", k.as("server", "ping", "echo", "--request-timeout", "30s")...)
	p.await(1, "active backup")
}

func TestPairWithCurveAndItsFaults(t *testing.T) {
	t.Parallel()
	s, endpoints := withTwoBrokers(t)
	k := &keyring{site: s, dir: t.TempDir()}
	k.generate("server")
	p := newPair(t, endpoints, "--curve-key", k.path("server.key_secret"), "--curve-clients", k.dir)
	for role, fault := range map[string]string{"primary": "two_primaries", "backup": "two_backups"} {
		p.start(0, role)
		p.start(1, role)
		for i, broker := range p.brokers {
			p.await(i, "starting "+role+", "+fault)
			broker.log.Await(t, `level=ERROR msg="the pair is broken`)
			expect(t, 503, "both brokers were started as the "+role, broker.url()+"/readyz", "")
		}
		p.brokers[0].kill()
		p.brokers[1].kill()
	}

	// The primary starts first. While it is frozen the backup takes over, and then both are active.
	p.start(0, "primary")
	p.await(0, "starting")
	p.start(1, "backup")
	p.await(1, "passive")
	testkit.OK(t, p.brokers[0].Process.Signal(syscall.SIGSTOP))
	p.await(1, "passive backup, peer silent")
	s.ticlient(4, "", k.as("server", "ping", "echo", "--request-timeout", "30s")...)
	p.await(1, "active backup")
	testkit.OK(t, p.brokers[0].Process.Signal(syscall.SIGCONT))
	p.await(1, "passive backup")
	for _, broker := range p.brokers {
		broker.log.Await(t, "two_actives")
	}
	p.await(0, "active primary")

	s.complains(2, "--state-peer", "titanic", "broker", "--bind", endpoints[0], "--primary")
	s.complains(2, "either", "titanic", "broker", "--bind", endpoints[0], "--primary", "--backup", "--state-bind", p.states[0], "--state-peer", p.states[1])
}
