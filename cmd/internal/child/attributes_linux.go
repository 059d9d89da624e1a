package child

import "syscall"

// attributes also cover the moment before the Keeper has heard of the command.
func attributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
