package main

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/timetext"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/natsstore"
	"github.com/titanicmq/titanic/tsp/server"
)

// A storePlan describes the store that serve will use. Its flags have been checked, but
// nothing has been opened or created yet.
type storePlan struct {
	where    string // for the log, so without any password
	mayBeNew bool   // open may create something that outlasts the process
	open     func() (admin.Store, error)
}

func planStore(c *cli.Context, s sizes, onSync func(time.Duration)) (storePlan, error) {
	kind := c.String("store")
	if isNATS(kind) {
		return planCluster(c, s, onSync)
	}
	if kind != "ring" && kind != "memory" { // the message does not quote it, since it may hold a password
		return storePlan{}, cmdline.Usage(`--store must be "ring", "memory" or nats://HOST:PORT,...`)
	}
	if err := refuseNATSFlags(c); err != nil {
		return storePlan{}, err
	}
	cfg, err := ringConfig(s.size, s.maxSize)
	if err != nil {
		return storePlan{}, err
	}
	cfg.KeyWindow, cfg.OnSync = c.Duration("key-window"), onSync
	if sync := c.String("sync"); sync != "always" {
		if cfg.SyncInterval, err = timetext.ParseDuration(sync); err != nil || cfg.SyncInterval <= 0 {
			return storePlan{}, cmdline.Usage(`--sync must be "always" or a duration such as 50ms, not %q`, sync)
		}
	}
	if dir := c.String("dir"); kind == "ring" {
		return storePlan{where: dir, mayBeNew: !store.Exists(dir), open: func() (admin.Store, error) { return store.Open(dir, cfg) }}, nil
	}
	return storePlan{where: kind, open: func() (admin.Store, error) {
		slog.Warn("jobs are kept in memory only: all are lost when this process ends")
		return store.OpenMemory(cfg)
	}}, nil
}

func ringConfig(size, maxSize cmdline.Size) (store.Config, error) {
	cfg := store.Config{Size: int64(size), MaxSize: int64(maxSize)}
	if cmp.Or(cfg.Size, cfg.MaxSize, ringlog.MinSize) < ringlog.MinSize || cfg.MaxSize != 0 && cfg.MaxSize < cfg.Size {
		return cfg, cmdline.Usage("--size must be at least 128KiB, and --max-size no less than --size")
	}
	return cfg, nil
}

func planCluster(c *cli.Context, s sizes, onSync func(time.Duration)) (storePlan, error) {
	if s.size != 0 || c.IsSet("sync") {
		return storePlan{}, cmdline.Usage("--size and --sync are for the ring; in NATS, the servers' sync_interval says when to sync")
	}
	cfg, where, err := natsConfig(c, "store")
	if err != nil {
		return storePlan{}, err
	}
	cfg.MaxSize, cfg.MaxBody = int64(s.maxSize), cmp.Or(int(s.maxMessage), server.DefaultMaxMessage)
	cfg.KeyWindow, cfg.OnSync = c.Duration("key-window"), onSync
	if err := cfg.Check(); err != nil {
		return storePlan{}, cmdline.Exit(cmdline.ExitUsage, err)
	}
	if dir := c.String("dir"); store.Exists(dir) {
		slog.Warn("the data folder has a ring, and any jobs in it are not served; titanic migrate moves them", "dir", dir)
	}
	return storePlan{where: where, mayBeNew: true, open: func() (admin.Store, error) { return natsstore.Open(c.Context, cfg) }}, nil
}
