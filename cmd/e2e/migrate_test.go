package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/natstest"
	"github.com/titanicmq/titanic/tsp"
)

// contents are something of each kind that a store keeps.
type contents struct {
	jobs                    []admin.Job
	done, failed, closedKey tsp.ID
}

func keyedJob(key string) tsp.Job {
	return tsp.Job{Service: "keyed", Request: frame.Text("", key), Options: tsp.Options{Key: key, MaxAttempts: 9, Retain: time.Hour}}
}

func (s *site) allJobs() []admin.Job {
	return decoded[admin.Job](s, s.admin(0, "jobs", "list", "--json", "--limit", "0"))
}

func fill(s *site) (c contents) {
	s.submitMany("a b.*", 5, tsp.Options{})
	s.submitMany("a b.*", 5, tsp.Options{Priority: 3, TTL: time.Hour})
	s.submitMany("a b.*", 5, tsp.Options{Delay: time.Hour})
	worker := s.worker("upper", "tr", "a-z", "A-Z")
	c.done, c.failed = s.submit("upper", "done"), testkit.Must(s.SubmitJob(s.ctx, keyedJob("failed")))
	s.answers(c.done, "DONE")
	worker.terminate()
	s.admin(0, "jobs", "cancel", c.failed.String())
	c.closedKey = testkit.Must(s.SubmitJob(s.ctx, keyedJob("closed")))
	testkit.OK(s.t, s.Close(s.ctx, c.closedKey))
	s.admin(0, "jobs", "pause", "held")
	c.jobs = s.allJobs()
	return c
}

func (c *contents) check(s *site) {
	s.t.Helper()
	testkit.Equal(s.t, s.allJobs(), c.jobs)
	s.answers(c.done, "DONE")
	testkit.Equal(s.t, testkit.Must(s.SubmitJob(s.ctx, keyedJob("failed"))), c.failed)
	testkit.Equal(s.t, testkit.Must(s.SubmitJob(s.ctx, keyedJob("closed"))), c.closedKey)
	testkit.Contains(s.t, s.admin(0, "jobs", "show", c.failed.String()), `"failed"`, "2 frame(s)")
	testkit.Equal(s.t, s.service("held").Paused, true)
}

func TestMigrateThereAndBackWithInterruptions(t *testing.T) {
	ring, cluster := newSite(t, embedded), newSite(t, clustered)
	server := ring.up()
	ring.submitMany("many", 5000, tsp.Options{})
	want := fill(ring)
	there := []string{"migrate", "--from", ring.dir, "--to", cluster.store, "--streams", "2", "--nats-timeout", "8s"}
	back := []string{"migrate", "--from", cluster.store, "--to", ring.dir, "--nats-timeout", "8s"}
	ring.complains(1, "in use", "titanic", there...)
	server.terminate()

	migrate := func(args []string) {
		// On a slow link the first run cannot finish before it is killed.
		link, slowed := natstest.NewRelay(sharedServers[0].Address), slices.Clone(args)
		defer link.Close()
		link.Rate.Store(1 << 20)
		slowed[slices.Index(args, cluster.store)] = strings.Replace(cluster.store, sharedServers.URL(), "nats://"+link.Address, 1)
		first := spawn(t, bin+"/titanic", slowed...)
		first.log.Await(t, "migrating")
		first.kill()
		testkit.Equal(t, strings.Contains(first.log.String(), " moved"), false)
		stdout, stderr := ring.run(0, "", "titanic", args...)
		testkit.Contains(t, stdout, " moved")
		testkit.Contains(t, stderr, "percent=100")
	}
	migrate(there)
	testkit.Contains(t, ring.admin(0, "status"), "No service has jobs")
	server = cluster.up()
	want.check(cluster)
	testkit.OK(t, cluster.Close(cluster.ctx, want.jobs[0].ID))
	want.jobs = want.jobs[1:]
	server.terminate()

	migrate(back)
	ring.admin(0, "check")
	server = ring.up()
	want.check(ring)
	cluster.up()
	testkit.Equal(t, cluster.listed(), nil)
	server.terminate()
	ring.run(0, "", "titanic", there...)
	testkit.Eventually(t, "a running node has the jobs again", func() bool { return len(cluster.listed()) == len(want.jobs) })
}

func TestMigrateRefusesWhatWouldLoseJobs(t *testing.T) {
	t.Parallel()
	ring, cluster := newSite(t, embedded), newSite(t, clustered)
	server := ring.up()
	clashing, free := testkit.Must(ring.SubmitJob(ring.ctx, keyedJob("k"))), ring.submit("s", "x")
	server.terminate()
	server = cluster.up()
	holder := testkit.Must(cluster.SubmitJob(cluster.ctx, keyedJob("k")))

	stdout, _ := ring.run(1, "", "titanic", "migrate", "--from", ring.dir, "--to", cluster.store, "--json")
	testkit.Equal(t, stdout, `{"moved":1,"left":[{"id":"`+clashing.String()+`","error":"conflict: this key belongs to another job"}]}`+"\n")
	testkit.Equal(t, ring.listed(), []tsp.ID{clashing})
	ring.complains(1, "stop its nodes", "titanic", "migrate", "--from", cluster.store, "--to", ring.dir)
	server.terminate()

	for want, args := range map[string][]string{
		"the same store":    {"--from", cluster.store, "--to", strings.Replace(cluster.store, sharedServers[0].Address+",", "", 1)},
		"no such store":     {"--from", cluster.store + "x", "--to", t.TempDir()},
		"there is no store": {"--from", t.TempDir(), "--to", cluster.store},
	} {
		ring.complains(1, want, "titanic", slices.Concat([]string{"migrate"}, args)...)
	}
	ring.complains(2, "the same store", "titanic", "migrate", "--from", ring.dir, "--to", ring.dir+"/.")
	ring.complains(2, "looks like an address", "titanic", "migrate", "--from", ring.dir, "--to", "127.0.0.1:1")
	ring.complains(2, "is for a store in NATS", "titanic", "migrate", "--from", ring.dir, "--to", t.TempDir(), "--nats-creds", "x")
	ring.complains(2, "needs --from and --to", "titanic", "migrate", "--from", ring.dir)
	ring.complains(2, "for a target in NATS", "titanic", "migrate", "--from", cluster.store, "--to", ring.dir, "--replicas", "1")
	cluster.up()
	testkit.Equal(t, cluster.listed(), []tsp.ID{holder, free})
}
