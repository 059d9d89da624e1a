package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// A site is a free loopback port, an empty folder, and the processes that use them.
type site struct {
	port, dir string
	processes []*exec.Cmd
	cleanups  []func()
}

func newSite() (*site, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s := &site{port: strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)}
	if err := listener.Close(); err != nil {
		return nil, err
	}
	s.dir, err = os.MkdirTemp(*data, "bench-data")
	return s, err
}

func (s *site) address() string { return "127.0.0.1:" + s.port }

// start runs a program, and waits until something listens on the port.
func (s *site) start(program string, args ...string) error {
	if ours := filepath.Join(*bin, program); program == "titanic" || program == "nats-server" {
		program = ours
	}
	var output bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr, cmd.Env = &output, &output, []string{}
	if err := cmd.Start(); err != nil {
		return err
	}
	s.processes = append(s.processes, cmd)
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		if conn, err := net.Dial("tcp", s.address()); err == nil {
			return conn.Close()
		}
	}
	s.kill()
	return fmt.Errorf("%s does not listen: %s", program, &output)
}

func (s *site) serve(flags ...string) error {
	return s.start("titanic", append([]string{"serve", "--dir", s.dir, "--bind", s.address()}, flags...)...)
}

func (s *site) later(cleanup func()) { s.cleanups = append(s.cleanups, cleanup) }

func (s *site) kill() {
	for _, cmd := range s.processes {
		_, _ = cmd.Process.Kill(), cmd.Wait() // it may have ended, and else ends by the signal
	}
	s.processes = nil
}

// close also waits for the disk, so that one run leaves no work to the next.
func (s *site) close() {
	for i := len(s.cleanups) - 1; i >= 0; i-- {
		s.cleanups[i]()
	}
	s.kill()
	_ = os.RemoveAll(s.dir) // what is left is in plain sight
	syscall.Sync()
}

// A usage is what a process has used, as Linux reports it.
type usage struct {
	anonymous, written int64 // bytes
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
