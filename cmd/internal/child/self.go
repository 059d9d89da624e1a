package child

import (
	"os"
	"os/exec"
	"syscall"
)

// runningFile is this process's program on Linux, even if its file has since
// been removed or replaced.
const runningFile = "/proc/self/exe"

// self returns a command that runs this same program, in a group of its own.
func self(args ...string) *exec.Cmd {
	path, err := os.Executable()
	if err != nil { // a container may have no /proc
		path = os.Args[0]
	}
	// The file's own path is preferred, since ps shows a process by that name.
	if running, err := os.Stat(runningFile); err == nil {
		if named, err := os.Stat(path); err != nil || !os.SameFile(running, named) {
			path = runningFile
		}
	}
	cmd := exec.Command(path, args...)
	cmd.Args[0], cmd.SysProcAttr = os.Args[0], &syscall.SysProcAttr{Setpgid: true}
	return cmd
}
