package e2e

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/natstest"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

var (
	// sharedServers are for the tests that do them no harm. The first one starts them.
	sharedServers natstest.Cluster
	startShared   = sync.OnceFunc(func() { sharedServers = testkit.Must(natstest.Start(testkit.Must(os.MkdirTemp(bin, "nats")), 3, "")) })
	storesInNATS  atomic.Int64
)

func needsNATS(t *testing.T) {
	if testing.Short() {
		t.Skip("-short leaves out the tests that need NATS")
	}
}

func newStoreInNATS(t *testing.T) string {
	needsNATS(t)
	startShared()
	return fmt.Sprint(sharedServers.URL(), "/t", storesInNATS.Add(1))
}

func startServers(t *testing.T, count int, more string) natstest.Cluster {
	needsNATS(t)
	servers := testkit.Must(natstest.Start(t.TempDir(), count, more))
	t.Cleanup(servers.Stop)
	return servers
}

// node returns another site on the same store.
func (s *site) node(how setUp) *site {
	other := newSite(s.t, how)
	other.store = s.store
	return other
}

// goWorker runs workers in this process.
func (s *site) goWorker(service string, count int, handle func(request string) string) {
	for range count {
		testkit.Go(s.t, testkit.Must(mdp.NewWorker(mdp.WorkerConfig{
			Brokers: []string{s.endpoint}, Service: service, Logger: testkit.Quiet,
			Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
				return [][]byte{[]byte(handle(string(request[0])))}, nil
			},
		})).Run)
	}
}

func TestAJobPassesThroughThreeNodes(t *testing.T) {
	a := newSite(t, clustered)
	b, c := a.node(separate), a.node(clustered)
	first := a.up("--streams", "3")
	b.up()
	c.up()
	services := []string{"a.b", "a b", "*", ">", "a.*.>", ".", "é $SYS", "$JS.API.STREAM.DELETE." + strings.Repeat("x", 200)}
	ids := make([]tsp.ID, len(services))
	for i, service := range services {
		ids[i] = testkit.Must(a.SubmitJob(a.ctx, tsp.Job{Service: service, Request: [][]byte{[]byte(service)}, Options: tsp.Options{Key: service}}))
	}
	large := strings.Repeat("0123456789abcdef", 1<<20) // the default --max-message
	patient := testkit.Must(tsp.NewClient(tsp.Config{Brokers: []string{a.endpoint}, Timeout: time.Minute}))
	defer patient.Disconnect()
	largeID := testkit.Must(patient.Submit(a.ctx, "large", []byte(large)))
	first.kill()
	testkit.Equal(t, len(testkit.Must(os.ReadDir(a.dir))), 1) // its socket, and no job

	for i, service := range services {
		b.goWorker(service, 1, func(request string) string { return service + request })
		c.answers(ids[i], service+service)
		testkit.OK(t, c.Close(c.ctx, ids[i]))
		_, err := b.Reply(b.ctx, ids[i])
		testkit.Is(t, err, tsp.ErrUnknown)
	}
	b.goWorker("large", 1, strings.ToUpper)
	c.answers(largeID, strings.ToUpper(large))
}

func TestALeaseOutlastsALongAttemptButNotItsNode(t *testing.T) {
	t.Parallel()
	a := newSite(t, clustered)
	b, runs := a.node(clustered), a.scratch()
	first := a.up("--attempt-timeout", "1h")
	b.up("--attempt-timeout", "1h")
	a.worker("s", script(runs, `echo first >> "$0"; exec sleep 600`)...)
	id := b.submit("s", "x")
	a.awaitLines(runs, 1)
	b.worker("s", script(runs, `echo second >> "$0"; cat`)...)

	// A job that is delayed for longer than a lease lasts shows that as much time has passed.
	b.answers(testkit.Must(b.SubmitJob(b.ctx, tsp.Job{Service: "s", Request: [][]byte{[]byte("y")}, Options: tsp.Options{Delay: 7 * time.Second}})), "y")
	testkit.Equal(t, a.awaitLines(runs, 2), []string{"first", "second"})
	testkit.Equal(t, b.listed("--state", "running"), []tsp.ID{id})
	testkit.Equal(t, decoded[admin.Job](b, b.admin(0, "jobs", "show", "--json", id.String()))[0].Node, decoded[admin.Status](a, a.admin(0, "status", "--json"))[0].Cluster.Node)

	first.kill()
	b.answers(id, "x")
}

// Such a node answers every ping and heartbeat, so nothing else would move its clients and workers.
func TestClientsAndWorkersLeaveANodeThatIsCutOffFromNATS(t *testing.T) {
	t.Parallel()
	server := startServers(t, 1, "")[0]
	link := natstest.NewRelay(server.Address)
	defer link.Close()
	cutOff, sound, both := newSite(t, embedded), newSite(t, embedded), newSite(t, embedded)
	cutOff.store, sound.store, both.endpoint = "nats://"+link.Address, "nats://"+server.Address, cutOff.endpoint+","+sound.endpoint
	cutOff.serve("--replicas", "1", "--nats-timeout", "2s")
	both.worker("s", "cat")
	cutOff.awaitWorker("s")
	c := testkit.Must(tsp.NewClient(tsp.Config{Brokers: []string{cutOff.endpoint, sound.endpoint}, Tries: 30}))
	defer c.Disconnect()
	isServed := func() bool {
		reply, err := c.Call(both.ctx, "s", []byte("x"))
		return err == nil && string(reply[0]) == "x"
	}
	testkit.Eventually(t, "the client has settled on the only node", isServed)
	sound.serve()

	link.Cut(true)
	hasNoQuorum := func() bool { return strings.Contains(cutOff.admin(0, "status"), "no quorum") }
	testkit.Eventually(t, "the node knows", hasNoQuorum)
	testkit.Eventually(t, "a batch is stored", func() bool { return c.SubmitBatch(both.ctx, []tsp.Job{keyedJob("a"), keyedJob("b")})[1].Err == nil })
	testkit.Eventually(t, "a whole job is done", isServed)
	testkit.Eventually(t, "a new client is served", func() bool {
		return spawn(t, bin+"/ticlient", "--broker", both.endpoint, "call", "s", "z").exitCode() == 0
	})
	testkit.Equal(t, hasNoQuorum(), true)
}

func TestNodesShareAServiceAndItsControls(t *testing.T) {
	a := newSite(t, clustered)
	b := a.node(clustered)
	a.up()
	b.up()
	var mu sync.Mutex
	var busy, mostBusy int
	var runs map[string]int
	var starts []time.Time
	work := func(request string) string {
		mu.Lock()
		busy++
		mostBusy, starts = max(mostBusy, busy), append(starts, time.Now())
		runs[request]++
		mu.Unlock()
		time.Sleep(2 * time.Millisecond)
		mu.Lock()
		defer mu.Unlock()
		busy--
		return request
	}
	a.goWorker("s", 4, work)
	b.goWorker("s", 4, work)
	run := func(count int, settings ...string) {
		a.ticlient(0, "", append([]string{"service", "s"}, settings...)...)
		a.admin(0, "jobs", "pause", "s")
		testkit.Eventually(t, "the other node has paused", func() bool { return b.service("s").Paused })
		mu.Lock()
		mostBusy, runs, starts = 0, map[string]int{}, nil
		mu.Unlock()
		ids := make([]tsp.ID, count)
		for i := range ids {
			ids[i] = a.submit("s", fmt.Sprint(i))
		}
		testkit.Eventually(t, "the other node has all jobs", func() bool { return b.service("s").Pending == int64(count) })
		b.admin(0, "jobs", "resume", "s")
		for i, id := range ids {
			b.answers(id, fmt.Sprint(i))
			mu.Lock()
			testkit.Equal(t, runs[fmt.Sprint(i)], 1)
			mu.Unlock()
		}
	}
	run(300)
	run(100, "--limit", "1")
	testkit.Equal(t, mostBusy, 1)

	// The second node joins in mid-run, so that its turns come between those of the first.
	a.ticlient(0, "", "service", "rated", "--rate", "10")
	mu.Lock()
	starts = nil
	mu.Unlock()
	ids := a.submitMany("rated", 31, tsp.Options{})
	a.goWorker("rated", 4, work)
	a.answers(ids[0], "x")
	time.Sleep(40 * time.Millisecond)
	b.goWorker("rated", 4, work)
	for _, id := range ids {
		b.answers(id, "x")
	}
	mu.Lock()
	defer mu.Unlock()
	// A slow machine can only make this longer. With a rate for each node it would be 1.5 seconds.
	testkit.Equal(t, starts[30].Sub(starts[0]) > 2*time.Second, true)
}

func TestAJobThatNoLongerFitsHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	needsNATS(t)
	s, dir := newSite(t, embedded), t.TempDir()
	servers := testkit.Must(natstest.Start(dir, 1, ""))
	defer func() { servers.Stop() }()
	s.store = servers.URL()
	server := s.serve("--replicas", "1")
	s.submit("s", strings.Repeat("x", 2<<20))
	small := s.submit("s", "x")
	server.terminate()
	servers.Stop()

	servers = testkit.Must(natstest.Start(dir, 1, "max_payload: 1MB\n"))
	s.store = servers.URL()
	server = s.serve("--max-message", "512KiB", "--nats-timeout", "1h")
	s.worker("s", "cat")
	s.answers(small, "x")
	server.log.Await(t, "max_payload")

	// Nor does a server that never answers hold up a stop.
	testkit.OK(t, servers[0].Freeze())
	s.ticlient(1, "", "submit", "s", "x", "--request-timeout", "50ms")
	s.ticlient(1, "", "reply", small.String(), "--request-timeout", "50ms")
	server.terminate()
}

func TestBackupOfACluster(t *testing.T) {
	s := newSite(t, clustered)
	s.up("--streams", "2")
	want := fill(s)
	s.goWorker("echo", 4, func(request string) string { return request })
	l, file := s.load(), s.scratch()
	l.advance(t)
	before := s.listed("--service", "echo")
	testkit.Contains(t, s.admin(0, "backup", file), "backed up")
	l.stop()

	restored := newSite(t, embedded)
	restored.admin(0, "restore", file)
	restored.admin(0, "check")
	restored.up()
	restored.goWorker("echo", 4, func(request string) string { return request })
	for _, id := range before {
		testkit.Must(restored.Wait(restored.ctx, id))
	}
	restored.admin(0, "jobs", "purge", "--service", "echo", "--yes")
	want.check(restored)
}

func TestClusterFlagsAreNeverIgnored(t *testing.T) {
	t.Parallel()
	s, single := newSite(t, clustered), startServers(t, 1, "max_payload: 1MB\n")
	s.up("--streams", "2").terminate()
	serve := func(code int, want string, args ...string) {
		t.Helper()
		_, stderr := s.run(code, "", "titanic", append([]string{"serve", "--dir", s.dir, "--bind", s.endpoint}, args...)...)
		testkit.Contains(t, stderr, want)
		testkit.Equal(t, strings.Contains(stderr, "secret"), false)
	}
	serve(2, "--replicas is for a store in NATS", "--replicas", "3")
	serve(2, "--nats-ca is for a store in NATS", "--store", "memory", "--nats-ca", "ca.pem")
	serve(2, "are for the ring", "--store", s.store, "--sync", "1s")
	serve(2, "are for the ring", "--store", s.store, "--sync", "always")
	serve(2, "are for the ring", "--store", s.store, "--size", "1GiB")
	serve(2, "1 to 5 replicas", "--store", s.store, "--replicas", "7")
	serve(2, "lower --max-message", "--store", s.store, "--max-message", "32MiB")
	serve(2, "go together", "--store", s.store, "--nats-cert", "cert.pem")
	serve(2, "letters, digits or dashes", "--store", s.store+".*")
	serve(2, "%2C", "--store", "nats://me:secret,secret@127.0.0.1:1")
	serve(2, "takes no arguments", "nats://me:secret@127.0.0.1:1")
	serve(2, "--store must be", "--store", "nat://me:secret@127.0.0.1:1")
	serve(1, "it has 2 stream(s), not 3", "--store", s.store, "--streams", "3")
	serve(1, "it has 3 replica(s), not 1", "--store", s.store, "--replicas", "1")
	serve(1, "set max_payload: 17MB", "--store", single.URL())
	serve(1, "--replicas 1", "--store", single.URL(), "--max-message", "512KiB")
}
