package e2e

import (
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestPythonPeersOfBothVersions(t *testing.T) {
	t.Parallel()
	for workers, script := range map[string]string{"0.1": "testdata/peers.py", "0.2": "testdata/peers02.py"} {
		for _, clients := range []string{"0.1", "0.2"} {
			t.Run(clients+" calls "+workers, func(t *testing.T) {
				s := newSite(t, separate)
				s.broker()
				s.python(script, "worker")
				testkit.Equal(t, s.python("testdata/peers02.py", "client", clients, workers).exitCode(), 0)
			})
		}
	}
}

func TestPartsAreStoredAsOneReply(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		setUp   setUp
		version string
	}{"embedded": {embedded, "0.1"}, "joined by our broker": {separate, "0.1"}, "a broker of 0.2 only": {foreign02, "0.2"}} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, test.setUp)
			s.up("--mdp", test.version, "--max-message", "100")
			s.python("testdata/peers02.py", "worker")
			call := func(frames ...string) []string {
				return append([]string{"--mdp", test.version, "--request-timeout", "30s", "call", "echo"}, frames...)
			}
			testkit.Equal(t, s.ticlient(0, "", call("one", "two", "three")...), "one\ntwo\nthree\n")
			s.complains(5, "too large", "ticlient", call(strings.Repeat("x", 60), "twice")...)
			s.complains(5, "gave up midway", "ticlient", call("a part", "titanic.fail", "gave up midway")...)

			s.worker("upper", "--mdp", "0.2", "--", "tr", "a-z", "A-Z")
			testkit.Equal(t, s.ticlient(0, "", "--mdp", test.version, "call", "upper", "hi"), "HI\n")
		})
	}
}
