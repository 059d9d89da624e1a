package e2e

import (
	"context"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

func (s *site) workers(flags ...string) admin.WorkerList {
	return decoded[admin.WorkerList](s, s.admin(0, append([]string{"workers", "--json"}, flags...)...))[0]
}

func TestWorkersListsEachWorkerWithItsJobs(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		server := s.up("--http", anyPort)
		testkit.Contains(s.t, s.admin(0, "workers"), "No worker is connected")
		s.worker("resize", script(s.scratch(), reports, "--name", "desk", "--concurrency", "4")...)
		s.worker("plain", "--no-multiplex", "--concurrency", "2", "cat")
		unnamed := s.worker("cat", "cat")
		s.answers(s.submit("cat", "x"), "x")
		id := s.submit("resize", "3/10 pages")
		s.awaitProgress(id, tsp.Progress{Fraction: 0.3, Text: "3/10 pages"})
		testkit.Eventually(s.t, "the status counts every slot", func() bool {
			slots := s.service("plain").Workers
			return slots != nil && *slots == 2
		})
		hasRow(s.t, s.admin(0, "status"), "resize 4 0 0 1 ")

		table := s.admin(0, "workers")
		for _, row := range []string{
			fmt.Sprintf(`cat \S*:%d \S+ 1 0 1 0$`, unnamed.Process.Pid), `plain - \S+ 1 0 0 0$`, `resize desk \S+ 4 1 0 0$`,
			id.String() + ` desk 1 \w+ 30% 3/10 pages$`,
		} {
			hasRow(s.t, table, row)
		}
		testkit.Equal(s.t, len(s.workers("--service", "plain").Workers), 2)
		testkit.Contains(s.t, s.admin(0, "workers", "--service", "other"), `"other" has no worker`)
		expect(s.t, 200, `"slots":4,"busy":1,"jobs":[{"id":"`+id.String()+`","attempt":1,"elapsed":`, server.url()+"/api/v1/workers?service=resize", "")
		expect(s.t, 400, "no parameter", server.url()+"/api/v1/workers?servise=resize", "")
	})
}

func TestWorkersStaysShortWithManyWorkersAndSlots(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	s.worker("idle", "--no-multiplex", "--concurrency", "200", "cat")
	s.multiplexedWorker("wide", 256, func(ctx context.Context, _ [][]byte) ([][]byte, error) {
		<-ctx.Done()
		return nil, nil
	})
	s.submitMany("wide", 256, tsp.Options{})
	testkit.Eventually(t, "all are listed, with every job", func() bool {
		all := s.workers("--limit", "0").Workers
		return len(all) == 201 && len(all[200].Jobs) == 256
	})
	table := s.admin(0, "workers")
	hasRow(t, table, `wide \S+ \S+ 256 256 `)
	testkit.Contains(t, table, "(151 more; give --service", "(252 more; raise --jobs-each)")
	testkit.Equal(t, strings.Count(table, "\n"), 59)
}

func TestWorkersSaysWhyItCannotListThem(t *testing.T) {
	t.Parallel()
	s := newSite(t, separate)
	broker := spawn(t, bin+"/titanic", "broker", "--bind", s.endpoint, "--no-multiplex")
	server := s.serve()
	testkit.Contains(t, s.admin(0, "workers"), "only over a multiplexed connection")
	broker.kill()
	testkit.Eventually(t, "it says that the broker is gone", func() bool { return strings.Contains(s.workers().Incomplete, "not connected") })
	server.terminate()
	testkit.Contains(t, s.admin(0, "workers"), "The server is stopped")
	testkit.Equal(t, s.admin(0, "workers", "--json"), `{"running":false,"workers":[],"omitted":0}`+"\n")
}

func TestWorkersGivesUpOnAFrozenBroker(t *testing.T) {
	t.Parallel()
	s := newSite(t, separate)
	broker := s.broker()
	s.serve("--heartbeat", "1h")
	testkit.OK(t, broker.Process.Signal(syscall.SIGSTOP))
	s.complains(1, "did not answer within 3s", "titanic", "workers", "--dir", s.dir)
	testkit.OK(t, broker.Process.Signal(syscall.SIGCONT))
	testkit.Contains(t, s.admin(0, "workers"), "No worker is connected")
}
