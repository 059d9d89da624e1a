package store_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/storetest"
)

func TestContract(t *testing.T) {
	cfg := store.Config{Size: 1 << 20, Logger: testkit.Quiet}
	onDisk := func(cfg store.Config, keepIndex bool) storetest.Backend {
		return func(t *testing.T, clock func() time.Time) func() store.Store {
			dir := t.TempDir()
			cfg.Clock = clock
			return func() store.Store {
				if !keepIndex {
					testkit.OK(t, os.RemoveAll(filepath.Join(dir, "index.db")))
				}
				return testkit.Must(store.Open(dir, cfg))
			}
		}
	}
	t.Run("ring", func(t *testing.T) { storetest.Run(t, onDisk(cfg, true), true) })
	t.Run("ring with its index rebuilt", func(t *testing.T) { storetest.Run(t, onDisk(cfg, false), true) })
	t.Run("ring that syncs later", func(t *testing.T) {
		cfg := cfg
		cfg.SyncInterval = time.Minute
		storetest.Run(t, onDisk(cfg, true), true)
	})
	t.Run("memory", func(t *testing.T) {
		storetest.Run(t, func(_ *testing.T, clock func() time.Time) func() store.Store {
			cfg.Clock = clock
			return func() store.Store { return testkit.Must(store.OpenMemory(cfg)) }
		}, false)
	})
}
