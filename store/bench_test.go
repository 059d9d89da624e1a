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
