package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

// admin runs an operator's command on the site's folder.
func (s *site) admin(code int, args ...string) (stdout string) {
	s.t.Helper()
	stdout, _ = s.run(code, "", "titanic", append(args, "--dir", s.dir)...)
	return stdout
}

func decoded[T any](s *site, lines string) (values []T) {
	for line := range strings.Lines(lines) {
		var value T
		testkit.OK(s.t, json.Unmarshal([]byte(line), &value))
		values = append(values, value)
	}
	return values
}

func (s *site) service(name string) (row admin.Service) {
	for _, row := range decoded[admin.Status](s, s.admin(0, "status", "--json"))[0].Services {
		if row.Name == name {
			return row
		}
	}
	return row
}

func (s *site) listed(args ...string) (ids []tsp.ID) {
	for _, job := range decoded[admin.Job](s, s.admin(0, append([]string{"jobs", "list", "--json", "--limit", "0"}, args...)...)) {
		ids = append(ids, job.ID)
	}
	return ids
}

func (s *site) submitMany(service string, n int, o tsp.Options) (ids []tsp.ID) {
	for _, r := range s.SubmitBatch(s.ctx, slices.Repeat([]tsp.Job{{Service: service, Request: frame.Text("x"), Options: o}}, n)) {
		ids = append(ids, testkit.Must(r.ID, r.Err))
	}
	return ids
}

func hasRow(t *testing.T, table, pattern string) {
	t.Helper()
	if !regexp.MustCompile(`(?m)^` + strings.ReplaceAll(pattern, " ", " +")).MatchString(table) {
		t.Fatalf("no row is like %q:\n%s", pattern, table)
	}
}

func TestStatusSaysWhatIsStuckAndWhy(t *testing.T) {
	t.Parallel()
	allWays(t, func(s *site) {
		s.dir = filepath.Join(s.dir, strings.Repeat("long", 40))
		server := s.up()
		testkit.Contains(s.t, s.admin(0, "status"), "No service has jobs")
		testkit.Equal(s.t, testkit.Must(os.Stat(filepath.Join(s.dir, admin.SocketName))).Mode().Perm(), 0o600)

		s.worker("broken", "--", "sh", "-c", `printf 'disk \033[31mfull' >&2; exit 1`)
		s.worker("quick", "--", "cat")
		s.admin(0, "jobs", "pause", "held")
		s.ticlient(0, "", "service", "slow", "--limit", "1")
		slow := s.submitMany("slow", 3, tsp.Options{})
		s.worker("slow", "--", "sleep", "100")
		s.submitMany("absent", 2, tsp.Options{})
		s.submitMany("absent", 4, tsp.Options{Delay: time.Hour})
		s.submitMany("later", 1, tsp.Options{Delay: time.Hour})
		s.submit("held", "x")
		broken, quick := s.submit("broken", "\x00\x01"), s.submit("quick", "a\tb")
		s.answers(quick, "a\tb")
		testkit.Eventually(s.t, "all have begun", func() bool { return s.service("slow").Running == 1 && s.service("broken").LastError != "" })

		table := s.admin(0, "status")
		for _, row := range []string{
			`Server: ready`, `SERVICE WORKERS PENDING SCHEDULED RUNNING DONE FAILED OLDEST`,
			`absent [0-] 2 4 0 0 0 \w+ no workers$`, `broken .* retrying: .*disk \\x1b\[31mfull`, `held [0-] 1 0 0 0 0 \w+ paused$`,
			`later [0-] 0 1 0 0 0 -$`, `quick \S+ 0 0 0 1 0 -$`, `slow (1|some) 2 0 1 0 0 \w+$`,
		} {
			hasRow(s.t, table, row)
		}
		testkit.Equal(s.t, s.listed("--state", "running", "--service", "slow"), slow[:1])
		testkit.Equal(s.t, s.listed("--state", "pending", "--service", "slow"), slow[1:])
		testkit.Contains(s.t, s.admin(0, "jobs", "show", broken.String()), "Attempts:", `disk \x1b[31mfull`, "hex 0001")
		testkit.Contains(s.t, s.admin(0, "jobs", "show", quick.String()), "Reply:", `"a\tb"`)
		s.admin(4, "jobs", "show", tsp.NewID().String())

		if s.setUp == clustered {
			hasRow(s.t, table, `Jobs: .* in NATS, 0% of the maximum of 16 GiB`)
			hasRow(s.t, table, `Stream: \w+_0: \d of 3 replicas, led by n\d`)
			hasRow(s.t, table, `Node: \S+ \(this one\)`)
			return
		}
		hasRow(s.t, table, `Log: .* live in a file of 1.0 MiB`)

		// After a crash the socket is stale, and the folder is read instead.
		server.kill()
		hasRow(s.t, s.admin(0, "status"), `Server: stopped`)
		hasRow(s.t, s.admin(0, "status"), `slow - 3 0 0 0 0`)
		testkit.Equal(s.t, s.listed("--service", "slow"), slow)
		testkit.Contains(s.t, s.admin(0, "jobs", "show", quick.String()), "done")
		s.complains(1, "not running", "titanic", "jobs", "purge", quick.String(), "--dir", s.dir)
		s.complains(1, "there is no store", "titanic", "status", "--dir", s.t.TempDir())
		s.serve()
		testkit.Equal(s.t, s.service("held").Paused, true)
	})
}

func TestJobsArePagedAndChangedInBulk(t *testing.T) {
	t.Parallel()
	bothStores(t, pageAndChangeInBulk)
}

func pageAndChangeInBulk(s *site) {
	t := s.t
	s.up()
	low, b := s.submitMany("a", 1100, tsp.Options{}), s.submitMany("b", 5, tsp.Options{})
	high, later := s.submitMany("a", 200, tsp.Options{Priority: 1}), s.submitMany("a", 7, tsp.Options{Delay: time.Hour})
	all := slices.Concat(high, low, later, b)
	testkit.Equal(t, s.listed(), all)
	testkit.Equal(t, s.listed("--older-than", "1h"), nil)
	testkit.Equal(t, s.listed("--older-than", "1ns", "--state", "scheduled,done"), later)

	first, hint := s.run(0, "", "titanic", "jobs", "list", "--limit", "1303", "--dir", s.dir)
	testkit.Equal(t, strings.Count(first, "\n"), 1+1303)
	testkit.Equal(t, s.listed("--after", regexp.MustCompile(`--after ([\w-]+)`).FindStringSubmatch(hint)[1]), all[1303:])

	testkit.Equal(t, s.admin(0, "jobs", "cancel", "--service", "a"), "1307 cancelled\n")
	_, stderr := s.run(5, "", "ticlient", "reply", low[0].String())
	testkit.Contains(t, stderr, "cancelled by an operator")
	testkit.Equal(t, s.admin(4, "jobs", "retry", low[0].String(), b[0].String(), tsp.NewID().String()), "1 retried; 1 in no state to be\n")
	s.complains(2, "would remove 1306", "titanic", "jobs", "purge", "--state", "failed", "--dir", s.dir)
	testkit.Equal(t, s.admin(0, "jobs", "retry", "--state", "failed"), "1306 retried\n")
	testkit.Equal(t, s.admin(0, "jobs", "purge", "--service", "a", "--yes"), "1307 purged\n")
	testkit.Equal(t, s.admin(0, "jobs", "purge", b[0].String()), "1 purged\n")
	testkit.Equal(t, s.listed(), b[1:])

	s.admin(0, "jobs", "pause", "b")
	s.worker("b", "--", "cat")
	s.awaitWorker("b")
	testkit.Equal(t, s.service("b").Pending, 4)
	s.admin(0, "jobs", "resume", "b")
	s.answers(b[4], "x")

	for want, args := range map[string]string{
		"no state": "list --state stuck", "earlier page": "list --after x", "needs either": "purge --yes", "name a service": "cancel --older-than 1h",
		"does nothing": "retry --state done", "no command": "frobnicate", "one UUID": "show 12", "reserved": "pause mmi.service",
		"--service is empty": "purge --service= --state pending --yes", "only once": "cancel --service a --service b", "only one": "list --server 127.0.0.1:1",
	} {
		s.complains(2, want, "titanic", append([]string{"jobs", "--dir", s.dir}, strings.Fields(args)...)...)
	}
	s.complains(2, "--role is empty", "titanic", "keygen", s.scratch(), "--role", "")
	s.variables = []string{"TITANIC_SERVER=127.0.0.1:1"}
	testkit.Equal(t, s.listed(), b[1:])
}

func TestBackupUnderLoadWhileTheRingWraps(t *testing.T) {
	s := newSite(t, embedded)
	server := s.up("--max-size", "1MiB")
	old := s.submitMany("old", 500, tsp.Options{})

	// One client submits numbered jobs and closes all but the last few, so a
	// copy of one moment has an unbroken run of them.
	const kept = 20
	body := func(n int) string { return fmt.Sprint(n, strings.Repeat(".", 8000)) }
	var mu sync.Mutex
	var ids []tsp.ID
	count := func() int {
		mu.Lock()
		defer mu.Unlock()
		return len(ids)
	}
	stop := testkit.Go(t, func(ctx context.Context) error {
		for n := 0; ctx.Err() == nil; n++ {
			id, err := s.Submit(s.ctx, "flow", []byte(body(n)))
			mu.Lock()
			ids = append(ids, id)
			mu.Unlock()
			if err == nil && n >= kept {
				err = s.Close(s.ctx, ids[n-kept])
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	files, before, after := [3]string{}, [3]int{}, [3]int{}
	for i := range files {
		testkit.Eventually(t, "the ring has turned", func() bool { return count() > 300*(i+1) })
		files[i], before[i] = s.scratch(), count()
		testkit.Contains(t, s.admin(0, "backup", files[i]), "backed up")
		after[i] = count()
	}
	stop()
	s.complains(1, "exists already", "titanic", "backup", files[0], "--dir", s.dir)
	s.complains(1, "in use", "titanic", "restore", files[0], "--dir", s.dir)
	server.terminate()
	s.complains(1, "has ring.log already", "titanic", "restore", files[0], "--dir", s.dir)
	piped := s.admin(0, "backup", "-")
	s.run(0, piped, "titanic", "restore", "--verify", "-")
	_, stderr := s.run(1, piped[:len(piped)-1], "titanic", "restore", "-", "--dir", t.TempDir())
	testkit.Contains(t, stderr, "cut short")

	for i, file := range files {
		testkit.Equal(t, testkit.Must(os.Stat(file)).Mode().Perm(), 0o600)
		copied := newSite(t, embedded)
		copied.admin(0, "restore", file)
		copied.admin(0, "check")
		testkit.Equal(t, copied.listed("--service", "old"), old)
		flow := copied.listed("--service", "flow")
		first := slices.Index(ids, flow[0])
		testkit.Equal(t, flow, ids[first:][:len(flow)])
		testkit.Equal(t, len(flow) >= kept && len(flow) <= kept+1 && first+len(flow) >= before[i] && first+len(flow) <= after[i]+1, true)
		copied.up()
		copied.worker("flow", "--", "cat")
		copied.answers(flow[0], body(first))
	}
}

func TestSystemdIsNotified(t *testing.T) {
	t.Parallel()
	path := filepath.Join(bin, "notify")
	systemd := testkit.Must(net.ListenPacket("unixgram", path))
	defer func() { testkit.OK(t, systemd.Close()) }()
	heard := func() string {
		testkit.OK(t, systemd.SetDeadline(time.Now().Add(testkit.Patience)))
		b := make([]byte, 100)
		n, _, err := systemd.ReadFrom(b)
		testkit.OK(t, err)
		return string(b[:n])
	}
	s := newSite(t, embedded)
	server := titanicWith(t, []string{"NOTIFY_SOCKET=" + path}, s.serveArgs()...)
	testkit.Equal(t, heard(), "READY=1")
	hasRow(t, s.admin(0, "status"), "Server: ready")
	server.terminate()
	testkit.Equal(t, heard(), "STOPPING=1")
}
