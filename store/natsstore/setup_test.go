package natsstore

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/natstest"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

var (
	// cluster is for the tests that do its servers no harm.
	cluster natstest.Cluster
	stores  atomic.Int64
)

type withCluster struct{ *testing.M }

func (m withCluster) Run() int {
	dir := testkit.Must(os.MkdirTemp("", "titanic-nats"))
	defer func() { _ = os.RemoveAll(dir) }()
	cluster = testkit.Must(natstest.Start(dir, 3, ""))
	defer cluster.Stop()
	return m.M.Run()
}

func TestMain(m *testing.M) { goleak.VerifyTestMain(withCluster{m}) }

// newConfig is for a new store in the cluster. Its timeout outlasts a busy machine.
func newConfig(streams int) Config {
	return Config{Servers: cluster.Addresses(), Name: fmt.Sprint("t", stores.Add(1)), Streams: streams, Timeout: 8 * time.Second, Logger: testkit.Quiet}
}

func startServers(t *testing.T, count int, more string) natstest.Cluster {
	c := testkit.Must(natstest.Start(t.TempDir(), count, more))
	t.Cleanup(c.Stop)
	return c
}

func newRelay(t *testing.T, to string) *natstest.Relay {
	r := natstest.NewRelay(to)
	t.Cleanup(r.Close)
	return r
}

// onlyAt is for a node that has no other server to turn to.
func onlyAt(cfg Config, address string) Config {
	cfg.Servers, cfg.Options = []string{address}, []nats.Option{nats.IgnoreDiscoveredServers()}
	return cfg
}

// A node is a Store in a test.
type node struct {
	*Store
	t *testing.T
}

func open(t *testing.T, cfg Config) node {
	s, err := Open(testkit.Context(t), cfg)
	testkit.OK(t, err)
	t.Cleanup(func() { _ = s.Close() }) // the contract suite checks Close
	return node{s, t}
}

func apply(s store.Store, changes ...store.Change) []store.Result {
	return job.ApplyAndWait(context.Background(), s, changes...)
}

func must(t *testing.T, s store.Store, changes ...store.Change) {
	t.Helper()
	for _, result := range apply(s, changes...) {
		testkit.OK(t, result.Err)
	}
}

func newJob(o store.Options, body string) store.Submit {
	return store.Submit{ID: uuid.New(), Service: "s", Options: o, Request: frame.Text(body)}
}

func submit(t *testing.T, s store.Store, o store.Options, body string) store.Ref {
	c := newJob(o, body)
	must(t, s, c)
	return testkit.Must(s.Job(c.ID)).Ref
}

// sees waits until the node's index has a job in a state.
func (n node) sees(ref store.Ref, state store.State, leaseHolder string) {
	n.t.Helper()
	testkit.Eventually(n.t, fmt.Sprintf("the job is %s, leased by %q", state, leaseHolder), func() bool {
		s := n.index.get(ref.ID)
		return s.State == state && s.Node == leaseHolder
	})
}

// crash stops the node without a word to the others.
func (n node) crash() { n.stop(store.ErrClosed) }

// direct is JetStream as its operator has it.
func direct(t *testing.T, cfg Config) jetstream.JetStream {
	conn := testkit.Must(nats.Connect(strings.Join(cfg.Servers, ",")))
	t.Cleanup(conn.Close)
	return testkit.Must(jetstream.New(conn))
}
