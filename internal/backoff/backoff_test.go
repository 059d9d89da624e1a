package backoff

import (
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
