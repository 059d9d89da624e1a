package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// sharedTemp is a folder on disk that every user can reach.
const sharedTemp = "/var/tmp"

// An account is a user to run programs as. The zero value is the current user.
type account struct{ credential *syscall.Credential }

func lookUpAccount(name string) (account, error) {
	found, err := user.Lookup(name)
	if err != nil {
		return account{}, err
	}
	uid, err1 := strconv.ParseUint(found.Uid, 10, 32)
	gid, err2 := strconv.ParseUint(found.Gid, 10, 32)
	return account{&syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, errors.Join(err1, err2)
}

func (a account) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = "/" // the user may be shut out of the current folder
	cmd.Env, cmd.SysProcAttr = []string{"LC_ALL=C"}, &syscall.SysProcAttr{Credential: a.credential}
	return cmd
}

func (a account) canReach(dir string) bool { return a.command("test", "-x", dir).Run() == nil }

// handToPostgres returns the account for PostgreSQL, which refuses to run as root, and
// makes the site's folder an absolute path that the account owns and can reach.
func (s *site) handToPostgres() (account, error) {
	dir, err := filepath.Abs(s.dir)
	if err != nil {
		return account{}, err
	}
	s.dir = dir
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	postgres, err := lookUpAccount("postgres")
	if err != nil {
		return account{}, fmt.Errorf("PostgreSQL cannot run as root, so add the user postgres or run this as another user: %w", err)
	}
	if parent := filepath.Dir(s.dir); !postgres.canReach(parent) {
		if err := s.moveToSharedTemp(); err != nil {
			return account{}, fmt.Errorf("the user postgres cannot reach %s, so name another folder with -data: %w", parent, err)
		}
	}
	return postgres, os.Chown(s.dir, int(postgres.credential.Uid), int(postgres.credential.Gid))
}

// moveToSharedTemp renames the site's folder. That fails between file systems, so the
// folder stays on the disk that the other servers use.
func (s *site) moveToSharedTemp() error {
	moved := filepath.Join(sharedTemp, filepath.Base(s.dir))
	if err := os.Rename(s.dir, moved); err != nil {
		return err
	}
	s.dir = moved
	return nil
}
