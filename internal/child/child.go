// Package child runs a command to its end and leaves no process of it behind.
package child

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
)

const (
	// endSize is how much of stderr is kept.
	endSize = 512
	// termTime is how long a command has between SIGTERM and SIGKILL.
	termTime = 500 * time.Millisecond
	// pipeTime is how long its pipes may stay open after it and its group are gone.
	pipeTime = 5 * time.Second
)

// ErrTooMuchOutput means that the command wrote more than any reply can hold.
var ErrTooMuchOutput = errors.New("the command wrote more than 256 MiB")

// Run runs a command in a process group of its own, which is killed when the
// command ends or ctx does. Its stderr is copied to log as it comes.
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
	pipes.Go(func() {
		_, _ = ours[0].Write(stdin) // a command need not read it all
		_ = ours[0].Close()
	})
	pipes.Go(func() {
		if stdout, readErr = io.ReadAll(io.LimitReader(ours[1], frame.MaxSize+1)); len(stdout) > frame.MaxSize {
			readErr = ErrTooMuchOutput
			_ = ours[1].Close()
		}
	})
	pipes.Go(func() { _, _ = io.Copy(end, ours[2]) })

	err = cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // fails if nothing is left
	k.tell(-cmd.Process.Pid)
	for _, pipe := range ours {
		_ = pipe.SetDeadline(time.Now().Add(pipeTime)) // fails if it is closed
	}
	pipes.Wait()
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if errors.Is(readErr, os.ErrDeadlineExceeded) {
		readErr = fmt.Errorf("a process that left the command's group holds its stdout open: %w", readErr)
	}
	return stdout, strings.ToValidUTF8(string(bytes.TrimSpace(end.last)), ""), cmp.Or(readErr, err)
}

func closeAll(files *[3]*os.File) {
	for _, f := range files {
		_ = f.Close() // fails only if it is nil or closed
	}
}

// An ending passes bytes on, and keeps the last few.
type ending struct {
	log  io.Writer
	last []byte
}

func (e *ending) Write(b []byte) (int, error) {
	_, _ = e.log.Write(b) // a broken log must not block the command
	e.last = append(e.last, b...)
	e.last = e.last[max(0, len(e.last)-endSize):]
	return len(b), nil
}
