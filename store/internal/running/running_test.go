package running

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/job"
)

func TestAListIsReadAgainUnlessItIsDamaged(t *testing.T) {
	dir := t.TempDir()
	folder, path := testkit.Must(disk.Lock(dir)), filepath.Join(dir, FileName)
	defer func() { testkit.OK(t, folder.Close()) }()
	replace := func(lists ...[]job.Ref) (before []job.Ref) {
		l := Open(folder, testkit.Quiet)
		defer l.Close()
		before = l.Get()
		for _, jobs := range lists {
			l.Set(jobs)
		}
		return before
	}
	jobs := []job.Ref{{ID: uuid.New(), Order: 1}, {ID: uuid.New(), Order: 1 << 40}}
	testkit.Equal(t, replace(nil, jobs), nil)
	testkit.Equal(t, replace(jobs[1:]), jobs)
	testkit.Equal(t, replace(jobs), jobs[1:])

	whole := testkit.Must(os.ReadFile(path))
	for i := range whole {
		damaged := append([]byte{}, whole...)
		damaged[i] ^= 0x80
		for _, content := range [][]byte{damaged, whole[:i]} {
			testkit.OK(t, os.WriteFile(path, content, 0o600))
			testkit.Equal(t, replace(), nil)
		}
	}
	testkit.Equal(t, len(testkit.Must(os.ReadDir(dir))), 0)
}
