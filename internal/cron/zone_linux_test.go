package cron_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

// The test runs itself again in a user namespace, where it may make an empty folder
// its root. It does so after it has started, so the binary need not be static.
func TestZonesWorkWithoutZoneFiles(t *testing.T) {
	const rootVariable, noRoot = "CRON_TEST_ROOT", 77
	if root := os.Getenv(rootVariable); root != "" {
		if err := errors.Join(syscall.Chroot(root), syscall.Chdir("/")); err != nil {
			fmt.Println(err)
			os.Exit(noRoot)
		}
		testkit.Equal(t, len(testkit.Must(os.ReadDir("/"))), 0)
		fires(t, "30 2 * * *", newYork, "2027-03-14T00:00:00-05:00", "2027-03-14T03:00:00-04:00")
		// The embedded zones turn to yearly rules decades before most zone files do.
		compareWithModel(t, "America/Ciudad_Juarez", "America/Nuuk", "Australia/Lord_Howe", newYork)
		syscall.Exit(0) // the testing package would look for its coverage files
	}

	child := exec.CommandContext(testkit.Context(t), testkit.Must(os.Executable()), "-test.run=^"+t.Name()+"$")
	child.Env = []string{rootVariable + "=" + t.TempDir()}
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
	}
	output, err := child.CombinedOutput()
	if child.ProcessState == nil || child.ProcessState.ExitCode() == noRoot {
		t.Skipf("cannot make an empty root here: %v %s", err, output)
	}
	if err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
}
