package e2e

import (
	"testing"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

func (s *site) setSchedule(name, body string) {
	testkit.Must(s.Schedules().Set(s.ctx, tsp.Schedule{
		Name: name, Timing: tsp.Timing{Cron: "@every 24h"}, Job: tsp.Job{Service: "report", Request: frame.Text(body)},
	}))
}

func TestSchedulesAndWorkflowsMigrateBothWays(t *testing.T) {
	t.Parallel()
	ring, cluster := newSite(t, embedded), newSite(t, clustered)
	server := ring.up()
	ring.setSchedule("nightly", "x")
	schedules := testkit.Must(ring.Schedules().List(ring.ctx))
	testkit.Equal(t, len(schedules), 1)
	closed, open := ring.submit("early", "kept"), ring.submit("late", "open")
	last := ring.submitWith("last", "x", tsp.Options{After: tsp.After(closed, open), Inputs: true})
	worker := ring.worker("early", "--", "cat")
	ring.answers(closed, "kept")
	worker.terminate()
	testkit.OK(t, ring.Close(ring.ctx, closed))
	want := ring.shown(last)

	move := func(from, to string, target *site) {
		server.terminate()
		stdout, _ := ring.run(0, "", "titanic", "migrate", "--from", from, "--to", to, "--nats-timeout", "8s")
		testkit.Equal(t, stdout, "4 moved\n")
		server = target.up()
		testkit.Equal(t, testkit.Must(target.Schedules().List(target.ctx)), schedules)
		testkit.Equal(t, target.shown(last), want)
	}
	move(ring.dir, cluster.store, cluster)
	move(cluster.store, ring.dir, ring)
	ring.worker("late", "--", "cat")
	ring.awaitState(last, tsp.Pending)
	testkit.Contains(t, ring.admin(0, "jobs", "show", last.String()), "3 frame(s)", `"kept"`, `"open"`)
}

func TestMigrateRefusesWhatATargetClusterWouldBreak(t *testing.T) {
	t.Parallel()
	ring, cluster := newSite(t, embedded), newSite(t, clustered)
	cluster.up()
	refused := func(server *process, why string) {
		server.terminate()
		_, stderr := ring.run(1, "", "titanic", "migrate", "--from", ring.dir, "--to", cluster.store, "--nats-timeout", "8s")
		testkit.Contains(t, stderr, why)
	}
	server := ring.up()
	ring.submitWith("s", "x", tsp.Options{After: tsp.After(ring.submit("s", "x"))})
	refused(server, "the target is in use")
	server = ring.up()
	grouped := tsp.Job{Service: "s", Request: frame.Text("x"), Options: tsp.Options{Group: "g"}}
	testkit.Must(ring.Schedules().Set(ring.ctx, tsp.Schedule{Name: "n", Timing: tsp.Timing{Cron: "@yearly"}, Job: grouped}))
	refused(server, `schedule "n" have a group`)
	testkit.Equal(t, len(cluster.listed()), 0)
}

func TestMigrateSaysWhyGroupsAndSchedulesStayBehind(t *testing.T) {
	t.Parallel()
	ring, cluster := newSite(t, embedded), newSite(t, clustered)
	cluster.up()
	cluster.setSchedule("nightly", "one request")
	server := ring.up()
	ring.setSchedule("nightly", "another")
	done := ring.submitWith("quick", "x", tsp.Options{Group: "g"})
	ring.worker("quick", "--", "cat")
	ring.answers(done, "x")
	grouped := ring.submitMany("s", 3, tsp.Options{Group: "g"})
	ring.admin(0, "jobs", "cancel", grouped[2].String())
	server.terminate()

	args := []string{"migrate", "--from", ring.dir, "--to", cluster.store, "--nats-timeout", "8s"}
	stdout, stderr := ring.run(1, "", "titanic", args...)
	testkit.Contains(t, stdout, "1 moved\n", `left in the source: schedule "nightly": conflict`)
	for _, id := range grouped {
		testkit.Contains(t, stdout, id.String()+": conflict: a cluster cannot keep the jobs of a group in order")
	}
	testkit.Contains(t, stderr, "3 job(s) and 1 schedule(s) stay in the source", "until the 3 job(s) with a group are done or purged")
	stdout, _ = ring.run(1, "", "titanic", append(args, "--json")...)
	testkit.Contains(t, stdout, `"moved":0`, `"schedule":"nightly"`, `"group":"g"`)
	testkit.Equal(t, ring.listed(), grouped)
	testkit.Equal(t, cluster.shown(done).Group, "g")
}
