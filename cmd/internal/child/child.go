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
	// termTime is how long a command has between SIGTERM and SIGKILL.
	termTime = 500 * time.Millisecond
	// A command can exit before a filter of its own, such as tee, has passed its
	// output on. So its group is killed only when the pipes close, or after these times.
	//
	// replyTime is for stdout after a success, and reasonTime for stderr after a
	// failure. logTime, for stderr after a success, is short because a background
	// process often holds that open and writes nothing.
	replyTime  = 5 * time.Second
	reasonTime = 2 * time.Second
	logTime    = 200 * time.Millisecond
)

// ErrTooMuchOutput means that the command wrote more than any reply can hold.
var ErrTooMuchOutput = errors.New("the command wrote more than 256 MiB")

var errStdoutHeld = fmt.Errorf("a background process still had the command's stdout open %s after it exited, "+
	"so the reply may be incomplete; have the command wait for that process, or redirect its stdout", replyTime)

// Run runs a command in a process group of its own, which is killed when the
// command and its output have ended, or ctx has. It succeeds only with the whole
// of stdout. The command's stderr is copied to log as it comes.
func (k *Keeper) Run(ctx context.Context, command, env []string, stdin []byte, log io.Writer) (stdout []byte, stderrEnd string, err error) {
	// The signal for a parent's death is sent when the starting thread ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Env, cmd.SysProcAttr = append(os.Environ(), env...), attributes()
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = termTime

	// With pipes that are files, Wait returns when the command exits, and not
	// only when all that it started has closed them.
	var ours, theirs [3]*os.File
	defer closeAll(&ours)
	defer closeAll(&theirs)
	var errs [3]error
	theirs[0], ours[0], errs[0] = os.Pipe()
	ours[1], theirs[1], errs[1] = os.Pipe()
	ours[2], theirs[2], errs[2] = os.Pipe()
	if err := errors.Join(errs[:]...); err != nil {
		return nil, "", err
	}
	cmd.Stdin, cmd.Stdout, cmd.Stderr = theirs[0], theirs[1], theirs[2]
	if err := cmd.Start(); err != nil {
		return nil, "", err
	}
	k.tell(cmd.Process.Pid)
	closeAll(&theirs)

	var pipes sync.WaitGroup
	var readErr error
	end := &ending{log: log}
	stdoutEnded, stderrEnded := make(chan struct{}), make(chan struct{})
	pipes.Go(func() {
		_, _ = ours[0].Write(stdin) // a command need not read it all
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
		end.copyFrom(ours[2])
	})

	if err = cmd.Wait(); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		closesWithin(ctx, stderrEnded, reasonTime)
	} else if closesWithin(ctx, stdoutEnded, replyTime) {
		closesWithin(ctx, stderrEnded, logTime)
	} else {
		err = cmp.Or(context.Cause(ctx), errStdoutHeld)
	}
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // fails if nothing is left
	k.tell(-cmd.Process.Pid)
	for _, pipe := range ours { // a process that left the group may still hold one
		_ = pipe.SetDeadline(time.Now()) // fails if it is closed
	}
	pipes.Wait()
	if errors.Is(readErr, ErrTooMuchOutput) {
		err = readErr
	}
	return stdout, end.String(), cmp.Or(err, readErr)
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

func closeAll(files *[3]*os.File) {
	for _, f := range files {
		_ = f.Close() // fails only if it is nil or closed
	}
}
