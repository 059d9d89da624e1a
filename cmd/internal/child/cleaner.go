package child

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"syscall"
)

// cleanerVariable marks the process that is started to be a Cleaner.
const cleanerVariable = "TITANIC_INTERNAL_CLEANER"

// A Cleaner is a second process of this program that kills the commands which this
// process leaves running. It is told of each process group on its stdin. When that
// closes, which happens however this process ends, it kills the groups that remain.
type Cleaner struct {
	cmd     *exec.Cmd
	reports io.WriteCloser
}

// StartCleaner starts a Cleaner. The program's main must begin with RunCleanerIfAsked.
func StartCleaner() (*Cleaner, error) {
	c := &Cleaner{cmd: self()}
	c.cmd.Env = append(os.Environ(), cleanerVariable+"=1")
	var err error
	if c.reports, err = c.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	return c, c.cmd.Start()
}

// Close ends the Cleaner.
func (c *Cleaner) Close() error {
	_ = c.reports.Close() // Wait reports any trouble
	return c.cmd.Wait()
}

// report tells the Cleaner that a process group has started, or with a negative id that
// it has ended.
func (c *Cleaner) report(group int) {
	_, _ = fmt.Fprintln(c.reports, group) // commands can run without it
}

// RunCleanerIfAsked does a Cleaner's work and exits, if this process is one.
func RunCleanerIfAsked() {
	if os.Getenv(cleanerVariable) == "" {
		return
	}
	signal.Ignore(os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	groups := map[int]struct{}{}
	for reports := bufio.NewScanner(os.Stdin); reports.Scan(); {
		if group, _ := strconv.Atoi(reports.Text()); group > 1 {
			groups[group] = struct{}{}
		} else {
			delete(groups, -group)
		}
	}
	for group := range groups {
		_ = syscall.Kill(-group, syscall.SIGKILL) // fails if nothing is left
	}
	os.Exit(0)
}
