package index

import (
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/job"
)

func TestTwoReadyJobsWithOnePlaceHaveKeysInTheOrderOfTheirSubmits(t *testing.T) {
	requeued, newer := job.Job{Ref: job.Ref{Order: 3}, Place: 7}, job.Job{Ref: job.Ref{Order: 7}}
	testkit.Equal(t, requeued.Before(&newer), true)
	testkit.Equal(t, readyKey(&requeued) < readyKey(&newer), true)
}
