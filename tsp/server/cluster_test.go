package server_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/natstest"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/natsstore"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/server"
)

// A node is one server of a cluster, with a client.
type node struct {
	*tsp.Client
	jobs     *natsstore.Store
	endpoint string
	stop     func()
}

func startNode(t *testing.T, cluster natstest.Cluster) *node {
	cfg := natsstore.Config{Servers: cluster.Addresses(), Streams: 3, Timeout: 8 * time.Second, Logger: testkit.Quiet}
	n := &node{jobs: testkit.Must(natsstore.Open(testkit.Context(t), cfg)), endpoint: testkit.FreeEndpoint()}
	titanic := testkit.Must(server.New(server.Config{Store: n.jobs, Bind: []string{n.endpoint}, Logger: testkit.Quiet}))
	n.stop = testkit.Go(t, func(ctx context.Context) error {
		defer func() { _ = n.jobs.Close() }() // the contract suite checks Close
		return titanic.Run(ctx)
	})
	n.Client = testkit.Must(tsp.NewClient(tsp.Config{Brokers: []string{n.endpoint}, Timeout: testkit.Patience}))
	t.Cleanup(n.Disconnect)
	return n
}

func (n *node) work(t *testing.T, service string, handle func(context.Context, tsp.Attempt) ([][]byte, error)) {
	testkit.Go(t, testkit.Must(mdp.NewWorker(mdp.WorkerConfig{
		Brokers: []string{n.endpoint}, Service: service, Concurrency: 16, Handler: tsp.Handle(handle), Logger: testkit.Quiet,
	})).Run)
}

func TestThreeNodes(t *testing.T) {
	cluster := testkit.Must(natstest.Start(t.TempDir(), 3, ""))
	t.Cleanup(cluster.Stop)
	nodes := []*node{startNode(t, cluster), startNode(t, cluster), startNode(t, cluster)}
	t.Run("run a workflow", func(t *testing.T) { workflowInACluster(t, nodes) })
	t.Run("refuse a group", func(t *testing.T) {
		_, err := nodes[0].SubmitJob(t.Context(), tsp.Job{Service: "s", Request: frame.Text("x"), Options: tsp.Options{Group: "g"}})
		testkit.Contains(t, err.Error(), "rejected", "a cluster cannot keep")
	})
	t.Run("make one job of each tick", func(t *testing.T) { scheduleInACluster(t, cluster, nodes) })
}

// The source fails once, and each of the many parts is closed as soon as it is done.
func workflowInACluster(t *testing.T, nodes []*node) {
	ctx, source := testkit.Context(t), tsp.NewID()
	jobs, want := []tsp.Job{{Service: "w", Request: frame.Text("s"), Options: tsp.Options{ID: source}}}, "join"
	var parts []tsp.ID
	for i := range 300 {
		parts, want = append(parts, tsp.NewID()), fmt.Sprint(want, i, "s")
		jobs = append(jobs, tsp.Job{Service: "w", Request: frame.Text(fmt.Sprint(i)), Options: tsp.Options{ID: parts[i], After: tsp.After(source), Inputs: true}})
	}
	join := tsp.NewID()
	jobs = append(jobs, tsp.Job{Service: "w", Request: frame.Text("join"), Options: tsp.Options{ID: join, After: tsp.After(parts...), Inputs: true}})
	for _, result := range nodes[0].SubmitBatch(ctx, jobs) {
		testkit.OK(t, result.Err)
	}
	testkit.OK(t, nodes[1].Cancel(ctx, source))
	_, err := nodes[2].Wait(ctx, join)
	testkit.Contains(t, err.Error(), source.String()+", which failed: cancelled")

	testkit.OK(t, nodes[2].Retry(ctx, source))
	nodes[1].work(t, "w", func(_ context.Context, a tsp.Attempt) ([][]byte, error) {
		return [][]byte{bytes.Join(a.Request, nil)}, nil
	})
	for _, id := range append(parts, join) {
		var reply [][]byte
		testkit.Eventually(t, "the job is revived and done", func() bool {
			reply, err = nodes[0].Wait(ctx, id)
			return err == nil
		})
		if testkit.OK(t, nodes[0].Close(ctx, id)); id == join {
			testkit.Frames(t, reply, want)
		}
	}
}

// Each job is closed at once, and one node is replaced on the way.
func scheduleInACluster(t *testing.T, cluster natstest.Cluster, nodes []*node) {
	const interval = 20 * time.Millisecond
	var mu sync.Mutex
	var ticks []time.Time
	nodes[0].jobs.Watch(func(event store.Event) {
		mu.Lock()
		defer mu.Unlock()
		for _, j := range event.Submitted {
			var headers tsp.Headers
			testkit.OK(t, headers.UnmarshalJSON([]byte(j.Headers)))
			ticks = append(ticks, testkit.Must(time.Parse(time.RFC3339, headers.Get(tsp.TickHeader))))
		}
	})
	nodes[0].work(t, "t", func(context.Context, tsp.Attempt) ([][]byte, error) { return nil, nil })
	ctx, schedule := testkit.Context(t), tsp.Schedule{
		Name: "n", Timing: tsp.Timing{Cron: fmt.Sprint("@every ", interval), Overlap: tsp.OverlapAllow, Missed: tsp.MissedAll},
		Job: tsp.Job{Service: "t", Request: frame.Text("x"), Options: tsp.Options{Retain: time.Nanosecond}},
	}
	for round, n := range nodes {
		testkit.Must(n.Schedules().Set(ctx, schedule))
		testkit.Eventually(t, "it has made more jobs", func() bool { return testkit.Must(n.Schedules().Get(ctx, "n")).Runs > int64(30*(round+1)) })
		if round == 1 {
			n.stop()
			startNode(t, cluster)
		}
	}
	testkit.Must(nodes[0].Schedules().Pause(ctx, "n"))
	testkit.Must(nodes[0].jobs.Inventory()) // which lets this node catch up
	mu.Lock()
	defer mu.Unlock()
	slices.SortFunc(ticks, time.Time.Compare)
	testkit.Equal(t, len(ticks) > 90, true)
	for i := range ticks[1:] {
		testkit.Equal(t, ticks[i+1].Sub(ticks[i]), interval)
	}
}
