package natsstore

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
)

func TestManyLargeBodiesAtOnce(t *testing.T) {
	n, body := open(t, newConfig(1)), strings.Repeat("x", 6<<20)
	var jobs, cancels []store.Change
	for range 12 { // more than a server lets wait for one client
		job := newJob(store.Options{}, body)
		jobs, cancels = append(jobs, job), append(cancels, store.Cancel{ID: job.ID})
	}
	must(t, n, jobs...)
	must(t, n, cancels...)
	testkit.Equal(t, n.conn.Stats().Reconnects, 0)
	testkit.Is(t, apply(n, newJob(store.Options{}, strings.Repeat("x", 17<<20)))[0].Err, store.ErrTooLarge)
}

func TestALargeBodyCrossesASlowLink(t *testing.T) {
	cfg, link := newConfig(1), newRelay(t, cluster[0].Address)
	testkit.OK(t, open(t, cfg).Close())
	link.Rate.Store(slowestRate * 3 / 2)
	cfg.Timeout = 4 * time.Second
	n := open(t, onlyAt(cfg, link.Address))
	_, request, err := n.Lease(t.Context(), submit(t, n, store.Options{}, strings.Repeat("x", 12<<20)))
	testkit.OK(t, err)
	testkit.Equal(t, len(request[0]), 12<<20)
	testkit.Equal(t, n.conn.Stats().Reconnects, 0)
}

// To give such a call up would be to hang up on the large body too, every time.
func TestACallWaitsForALargeBodyThatOvertookIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Store{cfg: Config{Timeout: 2 * time.Second, Logger: testkit.Quiet}, ctx: t.Context(), trafficLimit: semaphore.NewWeighted(maxTraffic)}
		unanswered := func(overtaker int) time.Duration {
			began := time.Now()
			testkit.Is(t, (&shard{store: s}).call(func(ctx context.Context) error {
				defer s.reserveTraffic(overtaker)()
				<-ctx.Done()
				return ctx.Err()
			}), store.ErrUnavailable)
			return time.Since(began)
		}
		testkit.Equal(t, unanswered(0), 2*time.Second)
		testkit.Equal(t, unanswered(3*slowestRate), 5*time.Second)
		testkit.Equal(t, unanswered(2*maxTraffic), s.maxAnswerTimeout())
	})
}
