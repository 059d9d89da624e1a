package main

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/internal/admin"
	"github.com/titanicmq/titanic/internal/cmdline"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/natsstore"
	"github.com/titanicmq/titanic/tsp/server"
)

// openStore opens the store of serve. where is fit for the log.
func openStore(c *cli.Context, s sizes, onSync func(time.Duration)) (jobs admin.Store, where string, err error) {
	kind := c.String("store")
	if isNATS(kind) {
		return joinCluster(c, s, onSync)
	}
	if kind != "ring" && kind != "memory" { // it is not repeated, since it may have a password
		return nil, "", cmdline.Usage(`--store must be "ring", "memory" or nats://HOST:PORT,...`)
	}
	if err := refuseNATSFlags(c); err != nil {
		return nil, "", err
	}
	cfg, err := ringConfig(s.size, s.maxSize)
	if err != nil {
		return nil, "", err
	}
	cfg.KeyWindow, cfg.OnSync = c.Duration("key-window"), onSync
	if sync := c.String("sync"); sync != "always" {
		if cfg.SyncInterval, err = time.ParseDuration(sync); err != nil || cfg.SyncInterval <= 0 {
			return nil, "", cmdline.Usage(`--sync must be "always" or a duration such as 50ms, not %q`, sync)
		}
	}
	if kind == "ring" {
		jobs, err = store.Open(c.String("dir"), cfg)
		return jobs, c.String("dir"), err
	}
	slog.Warn("jobs are kept in memory only: all are lost when this process ends")
	jobs, err = store.OpenMemory(cfg)
	return jobs, kind, err
}

func ringConfig(size, maxSize cmdline.Size) (store.Config, error) {
	cfg := store.Config{Size: int64(size), MaxSize: int64(maxSize)}
	if cmp.Or(cfg.Size, cfg.MaxSize, ringlog.MinSize) < ringlog.MinSize || cfg.MaxSize != 0 && cfg.MaxSize < cfg.Size {
		return cfg, cmdline.Usage("--size must be at least 128KiB, and --max-size no less than --size")
	}
	return cfg, nil
}

func joinCluster(c *cli.Context, s sizes, onSync func(time.Duration)) (jobs admin.Store, where string, err error) {
	if s.size != 0 || c.IsSet("sync") {
		return nil, "", cmdline.Usage("--size and --sync are for the ring; in NATS, the servers' sync_interval says when to sync")
	}
	cfg, where, err := natsConfig(c, "store")
	if err != nil {
		return nil, "", err
	}
	cfg.MaxSize, cfg.MaxBody = int64(s.maxSize), cmp.Or(int(s.maxMessage), server.DefaultMaxMessage)
	cfg.KeyWindow, cfg.OnSync = c.Duration("key-window"), onSync
	if err := cfg.Check(); err != nil {
		return nil, "", cmdline.Exit(cmdline.ExitUsage, err)
	}
	if dir := c.String("dir"); store.Exists(dir) {
		slog.Warn("the data folder has a ring, and any jobs in it are not served; titanic migrate moves them", "dir", dir)
	}
	jobs, err = natsstore.Open(c.Context, cfg)
	return jobs, where, err
}
