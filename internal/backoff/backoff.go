// Package backoff spaces out retries.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// A Policy is a pause that doubles from First until it reaches Cap.
type Policy struct{ First, Cap time.Duration }

// Delay returns the pause after the given number of failures in a row, counted from
// one. It takes off up to half at random, so that peers that failed at the same time do
// not all retry at the same time.
func (p Policy) Delay(failures int) time.Duration {
	d := p.Exactly(failures)
	return d - rand.N(d/2+1)
}

// Exactly is Delay with nothing taken off.
func (p Policy) Exactly(failures int) time.Duration {
	d := p.First
	for ; failures > 1 && d < p.Cap; failures-- {
		d *= 2
	}
	return min(d, p.Cap)
}

// Retry calls try until it returns true, with a growing pause after each failure.
// It returns false if ctx ends first. It always tries at least once.
func (p Policy) Retry(ctx context.Context, try func() bool) bool {
	return repeat(ctx, p.Delay, try)
}

// Poll is like Policy.Retry, with a pause that is always the same.
func Poll(ctx context.Context, interval time.Duration, try func() bool) bool {
	return repeat(ctx, func(int) time.Duration { return interval }, try)
}

func repeat(ctx context.Context, pause func(failures int) time.Duration, try func() bool) bool {
	for failures := 1; !try(); failures++ {
		if !Sleep(ctx, pause(failures)) {
			return false
		}
	}
	return true
}

// Sleep pauses for d. It returns false if ctx has ended, in which case it does not wait
// any longer.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
