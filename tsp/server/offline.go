package server

import (
	"context"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store"
)

// offlineChecks is how many times in a row, a second apart, the store must be offline.
const offlineChecks = 5

// shedWorkers runs until ctx ends. A node that is cut off from its store still
// sends heartbeats, so its workers would stay, while other nodes have none. It
// cannot tell whether those are any better off, so it takes back whoever returns.
func shedWorkers(ctx context.Context, jobs store.Shared, dismissIdle func()) {
	for offline := 0; backoff.Sleep(ctx, time.Second); {
		if offline++; !jobs.Offline() {
			offline = 0
		} else if offline%offlineChecks == 0 {
			dismissIdle()
		}
	}
}
