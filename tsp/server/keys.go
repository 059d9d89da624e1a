package server

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

// applyKeyWindow brings the keys that were remembered under another key window
// under the present one. It returns when that is done, or ctx has ended.
func applyKeyWindow(ctx context.Context, jobs store.Store, log *slog.Logger) {
	counter, ok := jobs.(store.KeyCounter)
	if !ok {
		return
	}
	pauses := backoff.Policy{First: time.Second, Cap: time.Minute}
	pauses.Retry(ctx, func() (done bool) {
		byService, err := counter.Keys()
		for service, keys := range byService {
			if keys.OtherWindow && err == nil {
				err = advanceKeys(ctx, jobs, service)
			}
		}
		if err == nil || ctx.Err() != nil || errors.Is(err, store.ErrClosed) {
			return true
		}
		log.Warn("the key window is not yet applied to all remembered keys", "error", err)
		return false
	})
}

func advanceKeys(ctx context.Context, jobs store.Store, service string) error {
	const page = 1024
	for after := (*store.Job)(nil); ; {
		closed, err := jobs.Jobs(service, store.Closed, after, page)
		if err != nil || len(closed) == 0 {
			return err
		}
		changes := make([]store.Change, len(closed))
		for i := range closed {
			changes[i], after = store.Advance{ID: closed[i].ID}, &closed[i]
		}
		for _, r := range job.ApplyAndWait(ctx, jobs, changes...) {
			if r.Err != nil {
				return r.Err
			}
		}
	}
}
