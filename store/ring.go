package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/ringlog"
)

// Defaults of a Config.
const (
	DefaultSize      = 64 << 20
	DefaultMaxSize   = 16 << 30
	DefaultKeyWindow = 24 * time.Hour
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

func (cfg Config) env() (env, error) {
	cfg.MaxSize = cmp.Or(cfg.MaxSize, max(DefaultMaxSize, cfg.Size))
	cfg.Size = cmp.Or(cfg.Size, min(DefaultSize, cfg.MaxSize))
	cfg.KeyWindow = cmp.Or(cfg.KeyWindow, DefaultKeyWindow)
	switch {
	case cfg.Size < ringlog.MinSize:
		return env{}, fmt.Errorf("the store's size, %d bytes, is below the minimum of %d", cfg.Size, ringlog.MinSize)
	case cfg.MaxSize < cfg.Size:
		return env{}, fmt.Errorf("the store's size, %d bytes, is above its maximum size of %d", cfg.Size, cfg.MaxSize)
	case cfg.SyncInterval < 0 || cfg.KeyWindow < 0:
		return env{}, errors.New("the store's SyncInterval and KeyWindow cannot be negative")
	}
	if cfg.Clock == nil {
		cfg.Clock = time.Now
	}
	return env{
		cfg: cfg, logger: cmp.Or(cfg.Logger, slog.Default()), clock: cfg.Clock,
		spawn: func(f func()) { go f() }, report: func(Event) {},
	}, nil
}

// A Ring is the Store on a circular log.
type Ring struct {
	engine   *engine
	readOnly bool
	forgoing sync.Mutex // held by forgoIndex
	inbox    *mailbox.Mailbox[batch]
	done     chan struct{}
	err      error // guarded by inbox.Receiver until done is closed
	stopped  bool  // likewise
	close    func() error
	mu       sync.Mutex
	reports  []func(Event)
}

var _ Exporter = (*Ring)(nil)

// Open opens the store in a folder, creating both if need be. No other process
// can use the folder until Close. Damage to the log is reported as ErrDamaged,
// and is for Repair to deal with.
//
// The Ring stops within a second if its log or its folder is removed, moved or
// replaced, or if the log is cut short. Close then gives the cause.
func Open(dir string, cfg Config) (*Ring, error) {
	v, err := cfg.env()
	if err != nil {
		return nil, err
	}
	if err := disk.MakeDir(dir); err != nil {
		return nil, inFolder(dir, err)
	}
	folder, err := disk.Lock(dir)
	if err != nil {
		return nil, inFolder(dir, err)
	}
	v.indexDir = folder
	e, file, err := openEngine(folder, v)
	if err != nil {
		return nil, inFolder(dir, errors.Join(err, folder.Close()))
	}
	if err := e.log.Watch(func() error { return folder.InPlace(logName, file) }); err != nil {
		return nil, inFolder(dir, errors.Join(err, e.closeIndex(), file.Close(), folder.Close()))
	}
	if cfg.SyncInterval > 0 {
		v.logger.Warn("changes are acknowledged before they are synced: a power cut or system crash can lose "+
			"the jobs, replies and closes of the last interval", "interval", cfg.SyncInterval)
	}
	return start(e, func(cause error) error {
		return inFolder(dir, errors.Join(cause, file.Close(), folder.Close()))
	}), nil
}

// Exists reports whether a folder has a Ring's log, sound or not, or the
// beginning of one that was being restored.
func Exists(dir string) bool {
	return slices.ContainsFunc([]string{logName, restoringName}, func(name string) bool {
		_, err := os.Lstat(filepath.Join(dir, name))
		return !errors.Is(err, fs.ErrNotExist)
	})
}

func inFolder(dir string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("data folder %s: %w", dir, marked(err))
}

// marked makes damage to the log match ErrDamaged.
func marked(err error) error {
	if _, ok := errors.AsType[*ringlog.DamageError](err); ok && !errors.Is(err, ErrDamaged) {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return err
}

// start runs an engine. release frees its files, and gets and returns why it stopped.
func start(e *engine, release func(cause error) error) *Ring {
	r := &Ring{engine: e, inbox: mailbox.New[batch](), done: make(chan struct{})}
	e.report = r.report
	r.close = sync.OnceValue(func() error {
		r.inbox.Close()
		<-r.done
		return release(errors.Join(r.err, e.closeIndex()))
	})
	go func() {
		defer close(r.done)
		if r.run(); r.err != nil {
			r.inbox.Close()
			r.inbox.Each(func(b batch) { b.refuse(r.err) })
		}
	}()
	return r
}

// run takes all that is waiting, syncs once for it, and comes back for what
// arrived meanwhile. No timer is involved.
func (r *Ring) run() {
	// A turn with nothing to do still lets the log look whether its file is in place.
	upkeep := time.NewTicker(checkpointAge / 2)
	defer upkeep.Stop()
	var syncs <-chan time.Time
	if interval := r.engine.cfg.SyncInterval; interval > 0 {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		syncs = ticker.C
	}
	immediately := make(chan time.Time)
	close(immediately)
	for syncDue := false; ; {
		r.inbox.Receiver.Lock()
		if syncDue && !r.stopped {
			r.err = r.engine.sync()
			r.stopped = r.err != nil
		}
		again, stopped := r.turn(), r.stopped
		r.inbox.Receiver.Unlock()
		if stopped {
			return
		}
		next := upkeep.C
		if again {
			next = immediately
		}
		select {
		case <-r.inbox.Ready():
			syncDue = false
		case <-next:
			syncDue = false
		case <-syncs:
			syncDue = true
		}
	}
}

// turn reports whether the Ring's goroutine has more to do.
func (r *Ring) turn() (again bool) {
	if r.stopped {
		return true
	}
	batches, open := r.inbox.Take()
	if again, r.err = r.engine.turn(batches); r.err == nil && !open {
		r.err = r.engine.stop()
	}
	r.stopped = r.err != nil || !open
	return again || r.stopped
}

// Join is for package server, whose broker commits changes on its own goroutine.
func (r *Ring) Join(host *mailbox.Host) { r.inbox.JoinLast(host, r.turn) }

// Apply implements Store.
func (r *Ring) Apply(changes []Change, done func([]Result)) {
	if b := (batch{changes: changes, done: done}); !r.inbox.Put(b) {
		b.refuse(ErrClosed)
	}
}

// Watch implements Store.
func (r *Ring) Watch(report func(Event)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reports = append(r.reports, report)
}

func (r *Ring) report(event Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, report := range r.reports {
		report(event)
	}
}

// Done implements Store.
func (r *Ring) Done() <-chan struct{} { return r.done }

// Close implements Store.
func (r *Ring) Close() error { return r.close() }
