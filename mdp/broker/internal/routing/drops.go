package routing

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/transport"
)

// A DropReason says why the broker gave up a message.
type DropReason string

// The reasons for which a message is dropped. Package broker describes each.
const (
	DropMalformed    DropReason = "malformed"
	DropUnexpected   DropReason = "unexpected"
	DropRefusedName  DropReason = "refused_name"
	DropQueueFull    DropReason = "queue_full"
	DropExpired      DropReason = "expired"
	DropWorkersLost  DropReason = "workers_lost"
	DropClientGone   DropReason = "client_gone"
	DropSlowPeer     DropReason = "slow_peer"
	DropRefusedPeer  DropReason = "refused_peer"
	DropForbidden    DropReason = "forbidden"
	DropHalfAnswered DropReason = "half_answered"
	DropTooLarge     DropReason = "too_large"
	DropPassive      DropReason = "passive"
	DropStopping     DropReason = "stopping"
)

// Drop counts a message that the Core's owner has dropped.
func (c *Core) Drop(reason DropReason, from *transport.Peer, message [][]byte) {
	c.drops.drop(reason, from, message)
}

// dropRequest counts a client's request that gets no reply from its service.
func (c *Core) dropRequest(r *request, reason DropReason) {
	c.drops.drop(reason, r.client.peer, r.body, serviceAttr(r.service))
}

// Dropped returns how many messages were dropped so far, for each reason. Any goroutine may call it.
func (c *Core) Dropped() map[DropReason]uint64 { return c.drops.totals() }

// cause is what the sender of a dropped request is told.
func (r DropReason) cause() error {
	switch r {
	case DropQueueFull:
		return delivery.ErrQueueFull
	case DropExpired:
		return delivery.ErrNoWorker
	case DropWorkersLost, DropHalfAnswered:
		return delivery.ErrWorkerLost
	case DropTooLarge:
		return delivery.ErrTooLarge
	case DropSlowPeer:
		return delivery.ErrNotRead
	case DropClientGone:
		return delivery.ErrWithdrawn
	default:
		return delivery.ErrStopped
	}
}

// ReportEvery keeps a flood of bad messages from becoming a flood of log lines.
const ReportEvery = 5 * time.Second

// examplesAtOnce is how many dropped messages of one reason are described in a row. After
// that, one is in every ReportEvery.
const examplesAtOnce = 3

// drops counts dropped messages, and logs the counts and some examples.
type drops struct {
	log        *slog.Logger
	clock      func() time.Time
	examples   map[DropReason]*rate.Limiter
	unreported map[DropReason]uint64
	reported   time.Time

	mu    sync.Mutex
	total map[DropReason]uint64
}

func newDrops(log *slog.Logger, clock func() time.Time) *drops {
	// Totals start at zero, so that monitoring sees a reason's first rise.
	return &drops{log: log, clock: clock, examples: map[DropReason]*rate.Limiter{}, unreported: map[DropReason]uint64{}, total: map[DropReason]uint64{
		DropMalformed: 0, DropUnexpected: 0, DropRefusedName: 0, DropQueueFull: 0, DropExpired: 0, DropWorkersLost: 0,
		DropClientGone: 0, DropSlowPeer: 0, DropRefusedPeer: 0, DropForbidden: 0, DropStopping: 0,
		DropHalfAnswered: 0, DropTooLarge: 0, DropPassive: 0,
	}}
}

// drop counts one message to or from a peer.
func (d *drops) drop(reason DropReason, peer *transport.Peer, frames [][]byte, details ...slog.Attr) {
	if d.count(reason, 1); d.examples[reason] == nil {
		d.examples[reason] = rate.NewLimiter(rate.Every(ReportEvery), examplesAtOnce)
	}
	if d.examples[reason].AllowN(d.clock(), 1) {
		about := []slog.Attr{slog.String("reason", string(reason)), slog.String("address", peer.Address), shapeAttr(frames)}
		d.log.LogAttrs(context.Background(), slog.LevelWarn, "dropped a message", append(about, details...)...)
	}
}

// shapeAttr lists the sizes of the first frames. Their contents may be secret.
func shapeAttr(frames [][]byte) slog.Attr {
	const most = 12
	if frames == nil {
		return slog.Attr{}
	}
	var sizes []string
	for _, f := range frames[:min(len(frames), most)] {
		sizes = append(sizes, strconv.Itoa(len(f)))
	}
	if len(frames) > most {
		sizes = append(sizes, fmt.Sprintf("and %d more", len(frames)-most))
	}
	return slog.String("frame_sizes", strings.Join(sizes, ","))
}

func serviceAttr(name string) slog.Attr { return slog.String("service", name[:min(len(name), 255)]) }

func (d *drops) count(reason DropReason, n int) {
	if n == 0 {
		return
	}
	d.unreported[reason] += uint64(n)
	d.countQuietly(reason, n)
}

// countQuietly logs nothing. Any goroutine may call it.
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
	if len(d.unreported) > 0 && now.Sub(d.reported) >= ReportEvery {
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
