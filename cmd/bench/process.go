package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/backoff"
)

// A site is a free loopback port, an empty folder, and the processes that use them.
type site struct {
	port, dir string
	processes []*exec.Cmd
	cleanups  []func()
	variables []string // the whole environment of the processes

	clientKeys, workerKeys *curve.Client // nil unless the server speaks CURVE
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
	cmd := exec.Command(program, args...)
	cmd.Env = append([]string{}, s.variables...)
	return s.startCommand(cmd)
}

func (s *site) startCommand(cmd *exec.Cmd) error {
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		return err
	}
	s.processes = append(s.processes, cmd)
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	listens := func() bool {
		conn, err := net.Dial("tcp", s.address())
		return err == nil && conn.Close() == nil
	}
	if backoff.Poll(ctx, 2*time.Millisecond, listens) {
		return nil
	}
	s.kill()
	return fmt.Errorf("%s does not listen: %s", cmd.Path, &output)
}

func (s *site) serve(flags ...string) error {
	return s.start("titanic", append([]string{"serve", "--dir", s.dir, "--bind", s.address()}, flags...)...)
}

func (s *site) onClose(cleanup func()) { s.cleanups = append(s.cleanups, cleanup) }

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
	_ = os.RemoveAll(s.dir) // a leftover folder does no harm
	syscall.Sync()
}
