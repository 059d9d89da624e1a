package broker

import (
	"log/slog"
	"maps"
	"sync"
	"time"
)

// A DropReason says why the broker gave up a message.
type DropReason string

// The reasons for which a message is dropped.
const (
	DropMalformed    DropReason = "malformed"     // not a valid MDP message
	DropUnexpected   DropReason = "unexpected"    // a valid worker command at the wrong time
	DropRefusedName  DropReason = "refused_name"  // READY for a reserved or invalid name
	DropQueueFull    DropReason = "queue_full"    // a request past Config.QueueSize
	DropExpired      DropReason = "expired"       // a request for which no worker came
	DropWorkersLost  DropReason = "workers_lost"  // a request that outlived five workers
	DropClientGone   DropReason = "client_gone"   // a reply whose client had left
	DropSlowPeer     DropReason = "slow_peer"     // to or from a peer that does not read
	DropRefusedPeer  DropReason = "refused_peer"  // not a message: a connection without a listed key
	DropForbidden    DropReason = "forbidden"     // beyond what the sender's key allows
	DropHalfAnswered DropReason = "half_answered" // a request whose worker was lost after its client got a part
	DropTooLarge     DropReason = "too_large"     // a reply whose parts are past Config.MaxJoined, or a message of too many frames
	DropPassive      DropReason = "passive"       // a request to the broker of a pair that is not serving
	DropStopping     DropReason = "stopping"      // left over when the broker stopped
)

// cause is what the sender of a dropped request is told.
func (r DropReason) cause() error {
	switch r {
	case DropQueueFull:
		return ErrQueueFull
	case DropExpired:
		return ErrNoWorker
	case DropWorkersLost, DropHalfAnswered:
		return ErrWorkerLost
	case DropTooLarge:
		return ErrTooLarge
	default:
		return ErrStopped
	}
}

// reportEvery keeps a flood of bad messages from becoming a flood of log lines.
const reportEvery = 5 * time.Second

// drops counts dropped messages and logs the counts.
type drops struct {
	log        *slog.Logger
	unreported map[DropReason]uint64
	reported   time.Time

	mu    sync.Mutex
	total map[DropReason]uint64
}

func newDrops(log *slog.Logger) *drops {
	// Totals start at zero, so that monitoring sees a reason's first rise.
	return &drops{log: log, unreported: map[DropReason]uint64{}, total: map[DropReason]uint64{
		DropMalformed: 0, DropUnexpected: 0, DropRefusedName: 0, DropQueueFull: 0, DropExpired: 0, DropWorkersLost: 0,
		DropClientGone: 0, DropSlowPeer: 0, DropRefusedPeer: 0, DropForbidden: 0, DropStopping: 0,
		DropHalfAnswered: 0, DropTooLarge: 0, DropPassive: 0,
	}}
}

func (d *drops) count(reason DropReason, n int) {
	if n == 0 {
		return
	}
	d.unreported[reason] += uint64(n)
	d.countQuietly(reason, n)
}

// countQuietly is for any goroutine, and logs nothing.
func (d *drops) countQuietly(reason DropReason, n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.total[reason] += uint64(n)
}

func (d *drops) totals() map[DropReason]uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.total)
}

func (d *drops) report(now time.Time) {
	if len(d.unreported) > 0 && now.Sub(d.reported) >= reportEvery {
		d.reported = now
		d.flush()
	}
}

func (d *drops) flush() {
	for reason, n := range d.unreported {
		d.log.Warn("dropped messages", "reason", string(reason), "count", n)
	}
	clear(d.unreported)
}
