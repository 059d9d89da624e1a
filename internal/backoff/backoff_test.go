package backoff

import (
	"context"
	"testing"
	"time"
)

func TestDelayDoublesUpToItsCap(t *testing.T) {
	p := Policy{First: time.Second, Cap: 5 * time.Second}
	for failures, longest := range map[int]time.Duration{1: time.Second, 2: 2 * time.Second, 3: 4 * time.Second, 4: p.Cap, 1 << 30: p.Cap} {
		for range 100 {
			if d := p.Delay(failures); d < longest/2 || d > longest {
				t.Fatalf("after %d failures the delay is %s, want %s to %s", failures, d, longest/2, longest)
			}
		}
	}
}

func TestRetryEndsWithASuccessOrWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	tries := 0
	thirdSucceeds := func() bool {
		tries++
		return tries == 3
	}
	if ok := (Policy{First: time.Microsecond, Cap: time.Millisecond}).Retry(ctx, thirdSucceeds); !ok || tries != 3 {
		t.Errorf("got %t after %d tries, want true after 3", ok, tries)
	}
	cancel()
	tries = 0
	if ok := Poll(ctx, time.Hour, thirdSucceeds); ok || tries != 1 {
		t.Errorf("got %t after %d tries, want false after 1", ok, tries)
	}
}
