package index

import (
	"errors"
	"io/fs"
	"testing"
	"time"

	"github.com/google/uuid"
	"go.uber.org/goleak"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
	"github.com/titanicmq/titanic/store/job"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, indextest.AbandonedCalls...) }

// addJobs writes a checkpoint with n more ready jobs to a folder's index, and closes it.
func addJobs(t *testing.T, dir *disk.Dir, n int) {
	x, _, err := Open(dir, Mode{})
	if !errors.Is(err, fs.ErrNotExist) {
		testkit.OK(t, err)
	}
	table := NewTable(x)
	testkit.OK(t, table.ReadTotals())
	updates, before := make([]Update, n), int(table.Tally("s").Ready)
	for i := range updates {
		const size = 130
		e := Absent(uuid.Must(uuid.NewV7()))
		e.Order, e.Service, e.State, e.Created = uint64(before+i+1), "s", job.Ready, time.Now()
		e.Body = ringlog.Span{Pos: ringlog.Pos((before + i) * size), Size: size}
		updates[i].Entry = &e
	}
	table.Publish(updates, nil)
	x = testkit.Must(x.Checkpoint(dir, Mode{}, table.Freeze(0), []byte("checkpoint"), testkit.Quiet))
	testkit.OK(t, x.Close())
}
