package store

import (
	"testing"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/testkit"
)

// BenchmarkSubmit keeps four batches of 1,000 jobs in flight, on a real disk.
func BenchmarkSubmit(b *testing.B) {
	const batch, inFlight = 1000, 4
	ring := testkit.Must(Open(b.TempDir(), Config{Logger: testkit.Quiet}))
	request, turns := [][]byte{make([]byte, 256)}, make(chan struct{}, inFlight)
	b.ReportAllocs()
	b.ResetTimer()
	for left := b.N; left > 0; left -= batch {
		changes := make([]Change, min(left, batch))
		for i := range changes {
			changes[i] = Submit{ID: uuid.Must(uuid.NewV7()), Service: "parked", Request: request}
		}
		turns <- struct{}{}
		ring.Apply(changes, func(results []Result) {
			if err := results[0].Err; err != nil {
				b.Error(err)
			}
			<-turns
		})
	}
	testkit.OK(b, ring.Close())
}

// BenchmarkCrowdedRing submits and closes jobs in a ring of which long-lived ones take 70%.
func BenchmarkCrowdedRing(b *testing.B) {
	const size, batch = 64 << 20, 1000
	ring := testkit.Must(Open(b.TempDir(), Config{Size: size, MaxSize: size, Logger: testkit.Quiet}))
	request, done := [][]byte{make([]byte, 256)}, make(chan []Result)
	apply := func(change func(i int) Change) []Result {
		changes := make([]Change, batch)
		for i := range changes {
			changes[i] = change(i)
		}
		ring.Apply(changes, func(results []Result) { done <- results })
		results := <-done
		testkit.OK(b, results[batch-1].Err)
		return results
	}
	submit := func(int) Change { return Submit{ID: uuid.Must(uuid.NewV7()), Service: "parked", Request: request} }
	for range size * 7 / 10 / 350 / batch {
		apply(submit)
	}
	b.ResetTimer()
	for left := b.N; left > 0; left -= batch {
		stored := apply(submit)
		apply(func(i int) Change { return Close{ID: stored[i].ID} })
	}
	testkit.OK(b, ring.Close())
}
