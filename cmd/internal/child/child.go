// Package child runs a command to its end and leaves no process of it behind.
package child

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
)

const (
	// killDelay is how long a command has between SIGTERM and SIGKILL.
	killDelay = 500 * time.Millisecond
	// A command can exit before a filter of its own, such as tee, has passed its output
	// on. So its process group is killed only when the pipes close, or after a grace time.
	//
	// The grace for stderr after a success is short, because a background process often
	// holds stderr open and writes nothing.
	stdoutGrace        = 5 * time.Second
	failureStderrGrace = 2 * time.Second
	successStderrGrace = 200 * time.Millisecond
)

// ErrTooMuchOutput means that the command wrote more than any reply can hold.
var ErrTooMuchOutput = errors.New("the command wrote more than 256 MiB")

var errStdoutHeld = fmt.Errorf("a background process still had the command's stdout open %s after it exited, "+
	"so the reply may be incomplete; have the command wait for that process, or redirect its stdout", stdoutGrace)

// A Command is a program to run, with its input and the places for what it says meanwhile.
type Command struct {
	// Args begins with the program. Env is added to this process's environment.
	Args, Env []string
	Stdin     []byte
	// Stderr gets a copy of the command's stderr as it comes.
	Stderr io.Writer
	// Progress is told what the command reports on file descriptor 3. It must not block.
	Progress func(fraction float64, text string)
}

// Output is what a command has said, whether or not it succeeded.
type Output struct {
	Stdout []byte
	// StderrTail is the end of stderr.
	StderrTail string
	Delays     Delays
}

// Run runs a command in a process group of its own, and kills that group when the
// command and its output have ended, or when ctx ends. It succeeds only if it has read
// all of stdout.
func (c *Cleaner) Run(ctx context.Context, command Command) (_ Output, err error) {
	// Linux sends the parent-death signal when the thread that started the command
	// ends, so keep this thread alive.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	cmd := exec.CommandContext(ctx, command.Args[0], command.Args[1:]...)
	cmd.Env, cmd.SysProcAttr = append(os.Environ(), command.Env...), attributes()
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = killDelay

	// With pipes that are files, Wait returns when the command exits, and not
	// only when all that it started has closed them.
	var ours, theirs [4]*os.File
	defer closeAll(&ours)
	defer closeAll(&theirs)
	var errs [4]error
	theirs[0], ours[0], errs[0] = os.Pipe()
	ours[1], theirs[1], errs[1] = os.Pipe()
	ours[2], theirs[2], errs[2] = os.Pipe()
	ours[3], theirs[3], errs[3] = os.Pipe()
	if err := errors.Join(errs[:]...); err != nil {
		return Output{}, err
	}
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = theirs[0], theirs[1], theirs[2], theirs[3:]
	if err := cmd.Start(); err != nil {
		return Output{}, err
	}
	c.report(cmd.Process.Pid)
	closeAll(&theirs)

	var pipes sync.WaitGroup
	var stdout []byte
	var readErr error
	tail, progress := &tailWriter{log: command.Stderr}, &progressWriter{report: command.Progress}
	stdoutEnded, stderrEnded := make(chan struct{}), make(chan struct{})
	pipes.Go(func() {
		_, _ = ours[0].Write(command.Stdin) // a command need not read it all
		_ = ours[0].Close()
	})
	pipes.Go(func() {
		defer close(stdoutEnded)
		if stdout, readErr = io.ReadAll(io.LimitReader(ours[1], frame.MaxSize+1)); len(stdout) > frame.MaxSize {
			readErr = ErrTooMuchOutput
			_ = ours[1].Close()
		}
	})
	pipes.Go(func() {
		defer close(stderrEnded)
		copyPipe(tail, ours[2])
	})
	// Nothing waits for the end of this pipe, which a background process may hold. All that the
	// command wrote before it exited is in the pipe by the deadline, and so is read.
	pipes.Go(func() { copyPipe(progress, ours[3]) })

	if err = cmd.Wait(); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		closesWithin(ctx, stderrEnded, failureStderrGrace)
	} else if closesWithin(ctx, stdoutEnded, stdoutGrace) {
		closesWithin(ctx, stderrEnded, successStderrGrace)
	} else {
		err = cmp.Or(context.Cause(ctx), errStdoutHeld)
	}
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // fails if nothing is left
	c.report(-cmd.Process.Pid)
	for _, pipe := range ours { // a process that left the group may still hold one
		_ = pipe.SetDeadline(time.Now()) // fails if it is closed
	}
	pipes.Wait()
	if errors.Is(readErr, ErrTooMuchOutput) {
		err = readErr
	}
	progress.endLine() // a delay counts without its newline
	return Output{stdout, tail.String(), progress.delays}, cmp.Or(err, readErr)
}

func closesWithin(ctx context.Context, c <-chan struct{}, limit time.Duration) bool {
	select {
	case <-c:
		return true
	case <-ctx.Done():
	case <-time.After(limit):
	}
	return false
}

func closeAll(files *[4]*os.File) {
	for _, f := range files {
		_ = f.Close() // fails only if it is nil or closed
	}
}
