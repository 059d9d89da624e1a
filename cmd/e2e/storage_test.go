package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

func TestDamageCheckAndRepair(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	titanic := s.serve()
	s.complains(1, s.dir+": lock: in use by another process", "titanic", s.serveArgs()...)
	s.worker("echo", "tr", "a-z", "A-Z")
	ids := []tsp.ID{s.submit("echo", "first"), s.submit("echo", "second"), s.submit("echo", "third")}
	s.answers(ids[2], "THIRD")
	titanic.terminate()
	s.run(0, "", "titanic", "check", "--dir", s.dir)
	damage := func(text string) {
		path := filepath.Join(s.dir, "ring.log")
		testkit.OK(t, os.WriteFile(path, bytes.Replace(testkit.Must(os.ReadFile(path)), []byte(text), []byte("?"+text[1:]), 1), 0o600))
	}

	damage("FIRST")
	titanic = s.serve()
	s.complains(5, "damaged", "ticlient", "reply", ids[0].String())
	s.answers(ids[1], "SECOND")
	titanic.terminate()

	damage("THIRD")
	s.complains(1, "titanic repair", "titanic", s.serveArgs()...)
	s.complains(1, "titanic repair", "titanic", "check", "--dir", s.dir)
	report, _ := s.run(0, "", "titanic", "repair", "--dir", s.dir)
	testkit.Contains(t, report, "lost: job "+ids[0].String(), "lost: job "+ids[2].String(), "ring.log.damaged-1")
	s.serve()
	s.answers(ids[1], "SECOND")
	s.complains(5, "damaged", "ticlient", "reply", ids[2].String())
}

// fill submits until the store is full, and checks that all else goes on, also
// after a crash.
func (s *site) fill(serve func() *process) {
	titanic, body := serve(), strings.Repeat("x", 20_000)
	var ids []tsp.ID
	for range 1000 {
		id, err := s.Submit(s.ctx, "echo", []byte(body))
		if err != nil {
			testkit.Equal(s.t, err, error(&tsp.ServerError{Cause: "store full"}))
			break
		}
		ids = append(ids, id)
	}
	titanic.kill()
	titanic = serve()
	_, err := s.Submit(s.ctx, "echo", []byte(body))
	testkit.Contains(s.t, fmt.Sprint(err), "store full")
	s.worker("echo", "cat")
	s.answers(ids[len(ids)-1], body)
	titanic.terminate()
	serve()
	for _, id := range ids {
		s.answers(id, body)
		testkit.OK(s.t, s.Close(s.ctx, id))
	}
	for range 2 * len(ids) {
		testkit.Frames(s.t, testkit.Must(s.Call(s.ctx, "echo", []byte(body))), body)
	}
}

func TestStoreAtItsLimit(t *testing.T) {
	bothStores(t, func(s *site) { s.fill(func() *process { return s.serve("--max-size", "2MiB") }) })
}

func TestFullFileSystem(t *testing.T) {
	// The second leaves no room for an index at all.
	for _, size := range []string{"2m", "1m"} {
		t.Run(size, func(t *testing.T) {
			s := newSite(t, embedded)
			// The mount lives in a namespace of its own, and goes with its process.
			mount := []string{"--mount", "sh", "-c", `mount -t tmpfs -o size="$1" tmpfs "$0" && echo mounted && exec sleep "$2"`, s.dir, size}
			if out, err := exec.Command("unshare", append(mount, "0")...).CombinedOutput(); err != nil {
				t.Skipf("a tmpfs cannot be mounted here: %v: %s", err, out)
			}
			holder := spawn(t, "unshare", append(mount, "600")...)
			holder.log.Await(t, "mounted")
			s.dir = fmt.Sprintf("/proc/%d/root%s", holder.Process.Pid, s.dir)
			s.fill(func() *process { return s.serve() })
		})
	}
}

func TestFailedWriteEndsTheProcess(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.serve().terminate()
	// The log is there, but a write past its first quarter or half now fails.
	titanic := spawn(t, "sh", append([]string{"-c", `ulimit -f 512 && exec "$0" "$@"`, bin + "/titanic"}, s.serveArgs("--max-size", "1MiB")...)...)
	body := strings.Repeat("x", 50_000)
	var ids []tsp.ID
	for len(ids) < 12 {
		id, err := s.Submit(s.ctx, "echo", []byte(body))
		if err != nil {
			testkit.Equal(t, err, error(&tsp.ServerError{Cause: "the store is not available"}))
			break
		}
		ids = append(ids, id)
	}
	testkit.Equal(t, titanic.exitCode(), 1)
	testkit.Contains(t, titanic.log.String(), "write the log", "file too large")
	testkit.Contains(t, s.serve().log.String(), "torn tail")
	s.worker("echo", "cat")
	for _, id := range ids {
		s.answers(id, body)
	}
}

func TestModes(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	titanic := s.serve("--store", "memory")
	id := s.submit("s", "x")
	titanic.terminate()
	testkit.Equal(t, len(testkit.Must(os.ReadDir(s.dir))), 0)

	titanic = s.serve("--sync", "1h")
	testkit.Contains(t, titanic.log.String(), "a power cut or system crash can lose")
	s.ticlient(4, "", "reply", id.String())
	id = s.submit("s", "x")
	titanic.kill()
	s.serve()
	s.ticlient(3, "", "reply", id.String())
}

func TestJobControlSurvivesACrashAndARebuild(t *testing.T) {
	t.Parallel()
	bothStores(t, crashUnderJobControl)
}

func crashUnderJobControl(s *site) {
	t := s.t
	titanic, runs := s.serve(), s.scratch()
	s.ticlient(0, "", "service", "s", "--pause", "--limit", "1", "--rate", "1000")
	s.ticlient(0, "", "submit", "s", "never\n", "--at", "2999-01-01T00:00:00Z")
	s.ticlient(0, "", "submit", "s", "low\n", "--priority", "-1")
	keyed := s.ticlient(0, "", "submit", "s", "high\n", "--priority", "1", "--key", "k", "--ttl", "1h", "--retain", "1h")
	doomed := testkit.Must(s.SubmitJob(s.ctx, tsp.Job{Service: "s", Request: frame.Text("x"), Options: tsp.Options{TTL: 1}}))
	titanic.kill()
	testkit.OK(t, os.RemoveAll(filepath.Join(s.dir, "index.db")))
	s.serve()
	s.worker("s", script(runs, `tee -a "$0"`, "--concurrency", "4")...)
	testkit.Equal(t, s.ticlient(0, "", "submit", "s", "high\n", "--key", "k"), keyed)
	s.complains(1, "different request", "ticlient", "submit", "s", "other", "--key", "k")
	s.complains(5, "ttl", "ticlient", "reply", doomed.String(), "--wait")
	testkit.Equal(t, s.ticlient(0, "", "service", "s", "--json"), `{"paused":true,"limit":1,"rate":1000,"identify":false}`+"\n")
	s.ticlient(0, "", "service", "s", "--resume")
	testkit.Equal(t, s.awaitLines(runs, 2), []string{"high", "low"})
}
