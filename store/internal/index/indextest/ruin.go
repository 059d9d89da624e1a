package indextest

import (
	"errors"
	"os"
	"testing"

	"go.uber.org/goleak"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/testkit"
)

// Ruins are what can happen to the file of an index while it is open.
var Ruins = map[string]func(path string) error{
	"emptied":                       func(path string) error { return os.Truncate(path, 0) },
	"zeroed":                        zero,
	"cut off after its first pages": func(path string) error { return os.Truncate(path, int64(2*os.Getpagesize())) },
}

func zero(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil {
		err = disk.Zero(file, 0, info.Size())
	}
	return errors.Join(err, file.Close())
}

// AbandonedCalls has goleak accept the calls that a ruined index may leave waiting for bbolt's locks.
var AbandonedCalls = []goleak.Option{
	goleak.IgnoreAnyFunction("github.com/titanicmq/titanic/store/internal/index.(*boltFile).transact"),
	goleak.IgnoreAnyFunction("go.etcd.io/bbolt.(*DB).removeTx"),
}

// Lock locks a folder until the test ends.
func Lock(t *testing.T, path string) *disk.Dir {
	dir := testkit.Must(disk.Lock(path))
	t.Cleanup(func() { testkit.OK(t, dir.Close()) })
	return dir
}
