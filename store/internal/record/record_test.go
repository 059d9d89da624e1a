package record

import (
	"bytes"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/job"
)

func FuzzRecord(f *testing.F) {
	options := job.Options{
		Key: "k", Priority: -7, RunAt: time.Date(2999, 1, 2, 3, 4, 5, 6000, time.UTC),
		Expires: time.Date(3000, 1, 1, 0, 0, 0, 0, time.UTC), Retain: time.Hour, MaxAttempts: 9, Timeout: time.Minute,
	}
	item := job.Item{
		Job:      job.Job{Ref: job.Ref{ID: uuid.UUID{1}, Order: 300}, Service: "s", State: job.Scheduled, Options: options, Error: "e"},
		Settings: job.Settings{Paused: true, Limit: 2, Rate: 0.5, Identify: true},
	}
	for k := WithBody; k <= Filler; k++ {
		whole := (&Record{Kind: k, Item: item, Body: frame.Text("", "x")}).AppendTo(nil)
		f.Add(whole)
		f.Add(whole[:len(whole)-1])
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		r, err := Decode(payload)
		if err != nil {
			testkit.Is(t, err, job.ErrDamaged)
			return
		}
		encoded := r.AppendTo(nil)
		again := testkit.Must(Decode(encoded))
		testkit.Equal(t, bytes.Equal(again.AppendTo(nil), encoded), true)
	})
}
