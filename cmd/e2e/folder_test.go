package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestAServerWhoseFolderIsRemovedExitsAndLeavesItsSuccessorAlone(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		first := s.up()
		s.submit("s", "x")
		// It is held until another server has its path.
		testkit.OK(s.t, first.Process.Signal(syscall.SIGSTOP))
		testkit.Eventually(s.t, "the folder is removed", func() bool { return os.RemoveAll(s.dir) == nil })
		next := newSite(s.t, embedded)
		next.dir = s.dir
		second := next.serve()
		id := next.submit("s", "y")
		testkit.OK(s.t, first.Process.Signal(syscall.SIGCONT))
		testkit.Equal(s.t, first.exitCode(), 1)
		testkit.Contains(s.t, first.log.String(), s.dir, "was replaced")

		status, _ := next.run(0, "", "titanic", "status", "--dir", s.dir)
		testkit.Contains(s.t, status, "ready")
		next.ticlient(3, "", "reply", id.String())
		second.terminate()
		next.run(0, "", "titanic", "check", "--dir", s.dir)
	})
}

func TestAnUnfinishedRestoreIsNotTakenForAnEmptyStore(t *testing.T) {
	t.Parallel()
	source := newSite(t, embedded)
	server := source.serve()
	id := source.submit("s", "x")
	server.terminate()
	backup, _ := source.run(0, "", "titanic", "backup", "--dir", source.dir, "-")

	for name, c := range map[string]struct {
		input string
		end   syscall.Signal // if zero, the input ends instead
	}{
		"killed before the first byte": {"", syscall.SIGKILL},
		"killed before the last byte":  {backup[:len(backup)-1], syscall.SIGKILL},
		"terminated":                   {backup[:40], syscall.SIGTERM},
		"the backup is cut short":      {input: backup[:40]},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, embedded)
			s.dir = filepath.Join(s.dir, "new")
			restore := exec.CommandContext(s.ctx, bin+"/titanic", "restore", "--dir", s.dir, "-")
			stdin := testkit.Must(restore.StdinPipe())
			testkit.OK(t, restore.Start())
			testkit.Must(stdin.Write([]byte(c.input)))
			testkit.Eventually(t, "the restore has begun", func() bool {
				files, _ := os.ReadDir(s.dir)
				return len(files) > 0
			})
			if c.end != 0 {
				testkit.OK(t, restore.Process.Signal(c.end))
			} else {
				testkit.OK(t, stdin.Close())
			}
			testkit.Equal(t, restore.Wait() != nil, true)

			for _, args := range [][]string{
				{"status", "--dir", s.dir}, {"check", "--dir", s.dir}, {"repair", "--dir", s.dir}, {"backup", "--dir", s.dir, s.scratch()},
				{"migrate", "--from", s.dir, "--to", s.scratch()}, {"migrate", "--from", source.dir, "--to", s.dir}, s.serveArgs(),
			} {
				s.complains(1, "run titanic restore again", "titanic", args...)
			}
			s.run(0, backup, "titanic", "restore", "--dir", s.dir, "-")
			s.serve()
			s.ticlient(3, "", "reply", id.String())
		})
	}
}
