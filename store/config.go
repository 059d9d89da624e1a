package store

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/ring"
	"github.com/titanicmq/titanic/store/job"
)

// Defaults of a Config.
const (
	DefaultSize      = 64 << 20             // 64 MiB
	DefaultMaxSize   = job.DefaultMaxSize   // 16 GiB
	DefaultKeyWindow = job.DefaultKeyWindow // 24 hours
)

// Config configures a Ring. Every field is optional.
type Config struct {
	// Size is the size at which the log starts, and to which it shrinks back.
	// Default: DefaultSize, or MaxSize if that is less.
	Size int64
	// MaxSize bounds the log. Default: DefaultMaxSize, or Size if that is more.
	MaxSize int64
	// SyncInterval, if set, has changes acknowledged before they are synced. A
	// power cut then loses up to that much. Default: sync first.
	SyncInterval time.Duration
	// KeyWindow is how long a closed job's key is remembered. Default: DefaultKeyWindow.
	KeyWindow time.Duration
	// OnSync, if set, is told how long each group of changes took to write and
	// sync. It must not block.
	OnSync func(time.Duration)
	// Clock tells the time. Default: time.Now.
	Clock func() time.Time
	// Logger gets news of recovery and of trouble. Default: slog.Default().
	Logger *slog.Logger
}

// env checks a Config, and fills in its defaults.
func (cfg Config) env() (ring.Env, error) {
	cfg.MaxSize = cmp.Or(cfg.MaxSize, max(DefaultMaxSize, cfg.Size))
	cfg.Size = cmp.Or(cfg.Size, min(DefaultSize, cfg.MaxSize))
	cfg.KeyWindow = cmp.Or(cfg.KeyWindow, DefaultKeyWindow)
	switch {
	case cfg.Size < ringlog.MinSize:
		return ring.Env{}, fmt.Errorf("the store's size, %d bytes, is below the minimum of %d", cfg.Size, ringlog.MinSize)
	case cfg.MaxSize < cfg.Size:
		return ring.Env{}, fmt.Errorf("the store's size, %d bytes, is above its maximum size of %d", cfg.Size, cfg.MaxSize)
	case cfg.SyncInterval < 0 || cfg.KeyWindow < 0:
		return ring.Env{}, errors.New("the store's SyncInterval and KeyWindow cannot be negative")
	}
	if cfg.Clock == nil {
		cfg.Clock = time.Now
	}
	return ring.Env{
		Size: cfg.Size, MaxSize: cfg.MaxSize, SyncInterval: cfg.SyncInterval, KeyWindow: cfg.KeyWindow, OnSync: cfg.OnSync,
		Clock: cfg.Clock, Logger: cmp.Or(cfg.Logger, slog.Default()), Spawn: func(f func()) { go f() },
	}, nil
}
