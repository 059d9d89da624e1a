package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/natstest"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

const faultClients = 12

// A faultCluster is three nodes on three servers, under load. Each call goes to any
// node, and is tried once, so that the history has every try.
type faultCluster struct {
	t       *testing.T
	servers natstest.Cluster
	sites   [3]*site
	nodes   [3]*process
	callers [3]*mdp.Client
	*history
	cycles   [faultClients]atomic.Int64
	latest   [faultClients]atomic.Pointer[tsp.ID]
	attempts atomic.Int64
}

func newFaultCluster(t *testing.T) *faultCluster {
	needsNATS(t)
	o := &faultCluster{t: t, servers: testkit.Must(natstest.StartRelayed(t.TempDir(), 3)), history: newHistory()}
	t.Cleanup(o.servers.Stop)
	for i := range o.sites {
		s := newSite(t, embedded)
		s.store, o.sites[i] = o.servers.URL(), s
		o.start(i)
		s.goWorker("work", 4, o.work)
		o.callers[i] = testkit.Must(mdp.NewClient(mdp.ClientConfig{Brokers: []string{s.endpoint}, Tries: 1, Logger: testkit.Quiet}))
		t.Cleanup(o.callers[i].Close)
	}
	return o
}

func (o *faultCluster) start(node int) {
	s := o.sites[node]
	o.nodes[node] = spawn(o.t, bin+"/titanic", "serve", "--dir", s.dir, "--bind", s.endpoint, "--store", s.store, "--streams", "2", "--attempt-timeout", "150ms")
	o.nodes[node].log.Await(o.t, "titanic is ready")
}

// work gives each attempt a reply of its own. Some are late, and race the next attempt.
func (o *faultCluster) work(request string) string {
	n := o.attempts.Add(1)
	if n%50 == 0 {
		time.Sleep(time.Duration(200+n/50%8*10) * time.Millisecond)
	}
	return fmt.Sprint(request, " ", n)
}

func (o *faultCluster) call(ctx context.Context, node int, v verb, id tsp.ID) proto.Status {
	request := frame.Text(id.String())
	switch v {
	case submits:
		request = frame.Text(fmt.Sprintf(`{"id": %q}`, id), "work", id.String())
		if id[15]%4 == 0 {
			request[0] = fmt.Appendf(nil, `{"id": %q, "key": %[1]q}`, id)
		}
	case waits:
		request = frame.Text(id.String(), "500")
	}
	op, called := operation{verb: v, id: id, status: proto.Error}, o.now()
	if reply, err := o.callers[node].Call(ctx, string(v), request...); err == nil {
		code, _, _ := strings.Cut(string(reply[0]), " ")
		if op.status = proto.Status(code); len(reply) > 1 && v != submits {
			op.reply = string(reply[1])
		}
		if (v == submits || v == closes) && op.status != proto.OK && op.status != proto.Error {
			o.t.Errorf("%s of %s: %q", v, id, reply)
		}
	}
	o.add(op, called)
	return op.status
}

// callUntilAnswered calls until the answer is neither an error nor 300, and reports whether that came.
func (o *faultCluster) callUntilAnswered(ctx context.Context, random *rand.Rand, v verb, id tsp.ID) bool {
	for ctx.Err() == nil {
		switch o.call(ctx, random.IntN(len(o.nodes)), v, id) {
		case proto.Error:
			time.Sleep(50 * time.Millisecond)
		case proto.Pending:
		default:
			return true
		}
	}
	return false
}

func (o *faultCluster) client(ctx context.Context, n int) {
	random := rand.New(rand.NewPCG(8, uint64(n)))
	for ; ctx.Err() == nil; o.cycles[n].Add(1) {
		id := tsp.NewID()
		o.latest[n].Store(&id)
		if !o.callUntilAnswered(ctx, random, submits, id) {
			return
		}
		o.callUntilAnswered(ctx, random, []verb{polls, waits, waits}[random.IntN(3)], id)
		if other := o.latest[random.IntN(faultClients)].Load(); other != nil {
			o.call(ctx, random.IntN(len(o.nodes)), polls, *other)
		}
		if random.IntN(4) > 0 {
			o.callUntilAnswered(ctx, random, closes, id)
		}
		o.callUntilAnswered(ctx, random, polls, id)
	}
}

// advance waits until every client has done whole jobs, so that none is stuck on one.
func (o *faultCluster) advance(jobs int64) {
	var targets [faultClients]int64
	for i := range targets {
		targets[i] = o.cycles[i].Load() + 1 + jobs
	}
	for i, target := range targets {
		testkit.Eventually(o.t, "each client has done more jobs", func() bool { return o.cycles[i].Load() >= target })
	}
}

func (o *faultCluster) leader(stream int) *natstest.Server {
	return testkit.Must(o.servers.Leader(testkit.Context(o.t), fmt.Sprint("titanic_", stream)))
}

// While a node is away, a third of the calls take their whole timeout; so one job is progress.

func (o *faultCluster) killNode(round int) {
	o.nodes[round%3].kill()
	o.advance(0)
	o.start(round % 3)
}

func (o *faultCluster) freezeNode(round int) {
	node := o.nodes[(round+1)%3]
	testkit.OK(o.t, node.Process.Signal(syscall.SIGSTOP))
	o.advance(0)
	testkit.OK(o.t, node.Process.Signal(syscall.SIGCONT))
}

func (o *faultCluster) killLeader(round int) {
	leader := o.leader(round % 2)
	leader.Kill()
	o.advance(5)
	testkit.OK(o.t, leader.Start())
}

func (o *faultCluster) freezeLeader(round int) {
	leader := o.leader((round + 1) % 2)
	testkit.OK(o.t, leader.Freeze())
	o.advance(5)
	testkit.OK(o.t, leader.Thaw())
}

// isolateLeader leaves it running, and in reach of the nodes, while the others go on without it.
func (o *faultCluster) isolateLeader(round int) {
	leader := o.leader(round % 2)
	leader.Isolate(true)
	o.advance(5)
	leader.Isolate(false)
}

// loseQuorum leaves a leader alone, which has every job and for a while believes that it leads.
func (o *faultCluster) loseQuorum(round int) {
	leader, ctx := o.leader(round%2), testkit.Context(o.t)
	known := o.jobs()[0]
	for _, server := range o.servers {
		if server != leader {
			server.Kill()
		}
	}
	for node, s := range o.sites {
		testkit.Eventually(o.t, "a node knows that both streams are down", func() bool { return strings.Count(s.admin(0, "status"), ": no quorum") == 2 })
		hasRow(o.t, s.admin(0, "status"), "Server: not ready: .*no quorum")
		for service, request := range map[verb][]string{submits: {"{}", "s", "x"}, polls: {known.String()}, waits: {known.String(), "60000"}, closes: {tsp.NewID().String()}} {
			reply, err := o.callers[node].Call(ctx, string(service), frame.Text(request...)...)
			testkit.OK(o.t, err)
			testkit.Frames(o.t, reply, "500 the store is not available")
		}
	}
	patient := spawn(o.t, bin+"/ticlient", "--broker", o.sites[0].endpoint, "reply", "--wait", tsp.NewID().String())
	patient.log.Await(o.t, "the store is not available")
	for _, server := range o.servers {
		if server != leader {
			testkit.OK(o.t, server.Start())
		}
	}
	testkit.Equal(o.t, patient.exitCode(), 4)
}

func TestClusterUnderFaults(t *testing.T) {
	t.Parallel()
	o, rounds := newFaultCluster(t), 1
	if *soak {
		rounds = 10
	}
	var clients []func()
	for n := range faultClients {
		clients = append(clients, testkit.Go(t, func(ctx context.Context) error {
			o.client(ctx, n)
			return nil
		}))
	}
	o.advance(10)
	for round := range rounds {
		for _, fault := range []func(int){o.killNode, o.killLeader, o.freezeLeader, o.isolateLeader, o.freezeNode, o.loseQuorum} {
			began := time.Now()
			fault(round)
			o.advance(10)
			t.Logf("a fault took %s", time.Since(began).Round(time.Millisecond))
		}
	}
	for _, stop := range clients {
		stop()
	}

	// Whatever was acknowledged and not closed gets its reply, and all is asked about once more.
	var checks sync.WaitGroup
	ids := o.jobs()
	for n := range faultClients {
		checks.Go(func() {
			random := rand.New(rand.NewPCG(9, uint64(n)))
			for i := n; i < len(ids) && !t.Failed(); i += faultClients {
				if !o.callUntilAnswered(testkit.Context(t), random, waits, ids[i]) {
					t.Errorf("job %s has no outcome", ids[i])
				}
			}
		})
	}
	checks.Wait()
	count, err := o.check()
	testkit.OK(t, err)
	t.Logf("%d operations on %d jobs, which took %d attempts", count, len(ids), o.attempts.Load())
}
