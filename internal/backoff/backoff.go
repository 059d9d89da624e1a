// Package backoff spaces out retries.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// A Policy is a pause that doubles from First until it reaches Cap.
type Policy struct{ First, Cap time.Duration }

// Delay is the pause after the given number of failures in a row, counted from
// one. Jitter takes off up to half, so that peers who failed together part ways.
func (p Policy) Delay(failures int) time.Duration {
	d := p.First
	for ; failures > 1 && d < p.Cap; failures-- {
		d *= 2
	}
	d = min(d, p.Cap)
	return d - rand.N(d/2+1)
}

// Sleep pauses, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
