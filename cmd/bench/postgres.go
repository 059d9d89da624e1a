package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/titanicmq/titanic/internal/backoff"
)

// postgresSettings leave fsync and synchronous_commit on, as they are by default.
var postgresSettings = []string{
	"listen_addresses=127.0.0.1",
	"unix_socket_directories=",
	"shared_buffers=1GB", // holds every job
	"max_wal_size=4GB",   // no checkpoint falls in a run
	"jit=off",            // compiling only delays short queries
}

// startPostgres starts a new database server, and returns a pool whose connections are all open.
func (s *site) startPostgres(ctx context.Context, connections int) (*pgxpool.Pool, error) {
	programs, err := postgresPrograms()
	if err != nil {
		return nil, err
	}
	account, err := s.handToPostgres()
	if err != nil {
		return nil, err
	}
	initdb := account.command(filepath.Join(programs, "initdb"), "--pgdata", s.dir, "--username", "bench", "--auth", "trust", "--encoding", "UTF8", "--no-locale", "--no-sync")
	if output, err := initdb.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("initdb: %w: %s", err, output)
	}
	args := []string{"-D", s.dir, "-p", s.port}
	for _, setting := range postgresSettings {
		args = append(args, "-c", setting)
	}
	server := account.command(filepath.Join(programs, "postgres"), args...)
	if err := s.startCommand(server); err != nil {
		return nil, err
	}
	// SIGKILL would leave its children and its shared memory behind.
	s.onClose(func() { _, _ = server.Process.Signal(syscall.SIGQUIT), server.Wait() }) // it may have ended
	return s.postgresPool(ctx, connections)
}

func (s *site) postgresPool(ctx context.Context, connections int) (*pgxpool.Pool, error) {
	pool, err := pgxpool.New(ctx, "postgres://bench@"+s.address()+"/postgres?sslmode=disable&pool_max_conns="+strconv.Itoa(connections))
	if err != nil {
		return nil, err
	}
	s.onClose(pool.Close)
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	// The server listens before it admits anyone.
	if !backoff.Poll(ctx, 10*time.Millisecond, func() bool { err = pool.Ping(ctx); return err == nil }) {
		return nil, fmt.Errorf("connect to PostgreSQL: %w", err)
	}
	for range connections {
		conn, err := pool.Acquire(ctx)
		if err != nil {
			return nil, err
		}
		defer conn.Release() // only at the end, so that each turn opens another
	}
	return pool, nil
}

// postgresPrograms returns the folder with initdb and postgres, which Debian keeps off the PATH.
func postgresPrograms() (string, error) {
	if initdb, err := exec.LookPath("initdb"); err == nil {
		initdb, err = filepath.EvalSymlinks(initdb)
		return filepath.Dir(initdb), err
	}
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // the pattern is valid
	if len(found) == 0 {
		return "", errors.New("PostgreSQL's initdb is missing: run scripts/install-deps peers")
	}
	return filepath.Dir(slices.Max(found)), nil
}
