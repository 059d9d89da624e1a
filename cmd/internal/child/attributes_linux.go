package child

import "syscall"

// attributes puts a command in a process group of its own. The parent-death signal
// kills it if this process dies before the Cleaner has been told of the group.
func attributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
