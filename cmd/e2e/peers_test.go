package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp"
)

func TestMajordomoCodeThatDepartsFromTheRFCsCompletesJobs(t *testing.T) {
	t.Parallel()
	bothTransports(t, func(s *site) {
		server := s.serve("--heartbeat", "200ms")
		testkit.Equal(s.t, s.python("testdata/variants.py").exitCode(), 0)
		testkit.Equal(s.t, strings.Contains(server.log.String(), "dropped"), false)
	}, embedded)
}

// Debian's JeroMQ speaks ZMTP 2.0.
func TestPeersOnJeroMQ(t *testing.T) {
	const library = "/usr/share/java/jeromq.jar"
	if _, err := os.Stat(library); testing.Short() || err != nil {
		t.Skip("it needs Java and " + library + ", which `make test` installs where there is a package")
	}
	t.Parallel()
	javaBroker := testkit.FreeEndpoint()
	args := []string{"-XX:TieredStopAtLevel=1", "-cp", library, "testdata/Peers.java", javaBroker}
	for _, transport := range transports {
		s := newSiteOn(t, embedded, transport)
		s.serve()
		args = append(args, s.endpoint)
	}
	spawn(t, "java", args...).log.Await(t, "the jobs are done")

	client := testkit.Must(mdp.NewClient(mdp.ClientConfig{Brokers: []string{javaBroker}, Timeout: testkit.Patience}))
	defer client.Close()
	body := strings.Repeat("x", 1<<20)
	testkit.Frames(t, testkit.Must(client.Call(testkit.Context(t), "s", nil, []byte(body))), "", body)
}
