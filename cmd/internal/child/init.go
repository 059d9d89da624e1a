package child

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

// RunAsInit does the duties of a container's first process, and returns the exit
// code for it. That process inherits every orphan and must wait for it, and no
// signal has its default effect on it.
//
// So it runs the program again, with the same arguments, as an ordinary process.
// It passes signals on to that, and waits for whatever ends. It cannot take a
// command's status from Run, since commands are not its children.
func RunAsInit() (exitCode int, err error) {
	signals := make(chan os.Signal, 8)
	for _, s := range []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGABRT, syscall.SIGTERM} {
		if !signal.Ignored(s) {
			signal.Notify(signals, s)
		}
	}
	// In a group of its own, the program gets a terminal's Ctrl-C once, not twice.
	program := self(os.Args[1:]...)
	program.Stdin, program.Stdout, program.Stderr = os.Stdin, os.Stdout, os.Stderr
	if err := program.Start(); err != nil {
		return 0, fmt.Errorf("start the worker under the container's first process: %w", err)
	}
	go func() {
		for s := range signals {
			_ = program.Process.Signal(s) // fails only if it has ended
		}
	}()
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, 0, nil)
		switch {
		case err != nil && !errors.Is(err, syscall.EINTR):
			return 0, fmt.Errorf("wait for the container's processes: %w", err)
		case pid == program.Process.Pid && status.Signaled():
			return 128 + int(status.Signal()), nil // as a shell reports it
		case pid == program.Process.Pid:
			return status.ExitStatus(), nil
		}
	}
}
