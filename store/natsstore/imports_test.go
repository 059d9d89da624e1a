package natsstore

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestThePackageLinksNeitherTheRingNorBbolt(t *testing.T) {
	const module = "github.com/titanicmq/titanic"
	linked := strings.Fields(string(testkit.Must(exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output())))
	testkit.Equal(t, slices.Contains(linked, module+"/store/job"), true)
	for _, path := range linked {
		if path == module+"/store" || path == module+"/store/internal/ring" || strings.HasPrefix(path, "go.etcd.io/bbolt") {
			t.Errorf("natsstore links %s", path)
		}
	}
}
