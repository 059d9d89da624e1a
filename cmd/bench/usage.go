package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// A usage is what a process has used, as Linux reports it.
type usage struct {
	anonymous, written int64 // bytes
	allocated          int64 // bytes, touched or not
	descriptors        int
	cpu                time.Duration
}

func (s *site) usage() (usage, error) { return usageOf(s.processes[0].Process.Pid) }

func usageOf(pid int) (u usage, err error) {
	proc := fmt.Sprintf("/proc/%d/", pid)
	number := func(file, after string) (n int64) {
		text, readErr := os.ReadFile(file)
		_, rest, _ := strings.Cut(string(text), after)
		_, scanErr := fmt.Sscan(rest, &n)
		err = errors.Join(err, readErr, scanErr)
		return n
	}
	u.anonymous, u.written = number(proc+"status", "RssAnon:")<<10, number(proc+"io", "wchar:")
	u.allocated = number(proc+"status", "VmData:") << 10
	threads, _ := filepath.Glob(proc + "task/*/schedstat") // the pattern is valid
	for _, thread := range threads {
		u.cpu += time.Duration(number(thread, ""))
	}
	open, listErr := os.ReadDir(proc + "fd")
	u.descriptors = len(open)
	return u, errors.Join(err, listErr)
}

// watchMemory samples anonymous memory until peak is called.
func (s *site) watchMemory() (peak func() int64) { return watchMemoryOf(s.processes[0].Process.Pid) }

func watchMemoryOf(pid int) (peak func() int64) {
	stop, result := make(chan struct{}), make(chan int64)
	go func() {
		var highest int64
		for {
			u, _ := usageOf(pid) // a thread can end while it is read
			highest = max(highest, u.anonymous)
			select {
			case <-stop:
				result <- highest
				return
			case <-time.After(20 * time.Millisecond):
			}
		}
	}()
	return func() int64 {
		close(stop)
		return <-result
	}
}
