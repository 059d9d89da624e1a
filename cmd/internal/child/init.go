package child

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

// RunAsInit does the duties of a container's first process, and returns the code with
// which to exit. The first process inherits every orphan and must reap it, and signals
// have no default effect on it.
//
// So RunAsInit starts this program again, with the same arguments, as an ordinary
// process. It forwards signals to that process, and reaps every child that ends. This
// cannot take a command's exit status away from Run, because the commands are children
// of the second process.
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
