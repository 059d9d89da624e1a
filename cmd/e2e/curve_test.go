package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

// A keyring is a folder of certificates, all of whose public ones are admitted.
type keyring struct {
	*site
	dir    string
	broker *process // whichever has the broker
}

func (k *keyring) path(name string) string { return filepath.Join(k.dir, name) }

func (k *keyring) generate(name string, flags ...string) {
	k.run(0, "", "titanic", append([]string{"keygen", k.path(name)}, flags...)...)
}

// as returns arguments for a command that uses a key.
func (k *keyring) as(name string, args ...string) []string {
	return append([]string{"--curve-key", k.path(name + ".key_secret"), "--curve-server", k.path("server.key")}, args...)
}

func secured(s *site) *keyring {
	k := &keyring{site: s, dir: s.t.TempDir()}
	for _, name := range []string{"server", "titanic", "anyone"} {
		k.generate(name)
	}
	k.generate("submitter", "--role", "submit", "--service", "a, b")
	k.generate("worker", "--role", "work", "--service", "a, b")
	listening := []string{"--curve-key", k.path("server.key_secret"), "--curve-clients", k.dir}
	if s.setUp == embedded {
		k.broker = s.serve(listening...)
	} else {
		k.broker = spawn(s.t, bin+"/titanic", append([]string{"broker", "--bind", s.endpoint}, listening...)...)
		k.broker.log.Await(s.t, "broker is ready")
		s.serve(k.as("titanic")...)
	}
	return k
}

func (k *keyring) reload(logged string) {
	testkit.OK(k.t, k.broker.Process.Signal(syscall.SIGHUP))
	k.broker.log.Await(k.t, logged)
}

func (k *keyring) client(name string) *tsp.Client {
	keys := testkit.Must(curve.LoadClient(k.path(name+".key_secret"), k.path("server.key")))
	c := testkit.Must(tsp.NewClient(tsp.Config{Brokers: []string{k.endpoint}, Curve: keys, Tries: 30}))
	k.t.Cleanup(c.Disconnect)
	return c
}

func TestCurveAdmitsOnlyListedKeys(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		k := secured(s)
		s.worker("upper", k.as("anyone", "--", "tr", "a-z", "A-Z")...)
		testkit.Equal(s.t, s.ticlient(0, "", k.as("anyone", "call", "upper", "hi")...), "HI\n")

		quickly := []string{"ping", "upper", "--request-timeout", "300ms"}
		s.complains(1, "--curve-key", "ticlient", quickly...)
		k.broker.log.Await(s.t, "does not speak CURVE")

		// pyzmq reads our certificates, and makes one that we read.
		k.generate("late")
		s.complains(1, "admits this key", "ticlient", k.as("late", quickly...)...)
		late := testkit.Must(curve.Read(k.path("late.key_secret")))
		k.broker.log.Await(s.t, "key is not listed")
		k.broker.log.Await(s.t, curve.Fingerprint(late.Public))
		testkit.Equal(s.t, s.python("testdata/secure.py", k.dir, "make").exitCode(), 0)
		k.reload("admitted=7")
		for _, name := range []string{"python", "late"} {
			testkit.Equal(s.t, s.python("testdata/secure.py", k.dir, name).exitCode(), 0)
			s.ticlient(0, "", k.as(name, "ping", "upper")...)
		}

		// A key that is taken away loses its open connections too, even beside a bad file.
		open := k.client("anyone")
		testkit.Must(open.Submit(s.ctx, "other", nil))
		testkit.OK(s.t, os.Remove(k.path("anyone.key")))
		testkit.OK(s.t, os.WriteFile(k.path("bad.key"), []byte("nonsense"), 0o600))
		k.reload("bad.key")
		_, err := open.Submit(s.ctx, "other", nil)
		testkit.Contains(s.t, err.Error(), "not allowed")
		k.broker.log.Await(s.t, "refused a worker")
		s.ticlient(4, "", k.as("late", "ping", "upper")...)

		for _, key := range []curve.Key{late.Public, *late.Secret} {
			testkit.Equal(s.t, strings.Contains(k.broker.log.String(), key.Z85()), false)
		}
	})
}

func TestKeysCanBeLimited(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		k := secured(s)
		s.worker("a, b", k.as("worker", "--", "cat")...)
		testkit.Equal(s.t, s.ticlient(0, "", k.as("submitter", "call", "a, b", "hi")...), "hi\n")
		s.ticlient(0, "", k.as("submitter", "service", "a, b")...)
		for _, args := range [][]string{
			k.as("submitter", "submit", "c", "x"), k.as("worker", "submit", "a, b", "x"), k.as("submitter", "service", "a, b", "--pause"),
		} {
			s.complains(1, "not allowed", "ticlient", args...)
		}
		s.worker("c", k.as("worker", "--", "cat")...)
		k.broker.log.Await(s.t, `refused a worker: its key does not allow that" service=c`)
		s.ticlient(4, "", k.as("anyone", "ping", "c")...)

		// One forbidden job does not take the rest of its batch with it.
		job := func(service string) tsp.Job { return tsp.Job{Service: service, Request: frame.Text("x")} }
		results := k.client("submitter").SubmitBatch(s.ctx, []tsp.Job{job("a, b"), job("c"), job("a, b")})
		_, rejected := errors.AsType[*tsp.RejectedError](results[1].Err)
		testkit.Equal(s.t, rejected && results[0].Err == nil && results[2].Err == nil, true)
		testkit.Equal(s.t, s.listed("--service", "c"), nil)
	})
}

func TestAKeysLimitsApplyToWorkflowsGroupsAndDefaults(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		k := secured(s)
		id := strings.TrimSpace(s.ticlient(0, "", k.as("submitter", "submit", "a, b", "x", "--delay", "1d")...))
		for _, flags := range [][]string{{"--after", id, "--inputs"}, {"--group", "g"}, {"--header", "a=1"}} {
			s.ticlient(0, "", append(k.as("submitter", "submit", "a, b", "x"), flags...)...)
			s.complains(1, "not allowed", "ticlient", append(k.as("submitter", "submit", "c", "x"), flags...)...)
		}
		testkit.Equal(s.t, s.listed("--service", "c"), nil)
		s.complains(1, "not allowed", "ticlient", k.as("submitter", "service", "a, b", "--retain", "1s")...)
		s.complains(1, "not allowed", "ticlient", k.as("worker", "run", id)...)
		s.ticlient(0, "", k.as("submitter", "run", id)...)
	})
}

func TestCurveFlagsAndKeygen(t *testing.T) {
	t.Parallel()
	k := &keyring{site: newSite(t, embedded), dir: t.TempDir()}
	k.generate("server")
	secret := testkit.Must(os.ReadFile(k.path("server.key_secret")))
	testkit.Equal(t, testkit.Must(os.Stat(k.path("server.key_secret"))).Mode().Perm(), 0o600)
	k.complains(1, "exists", "titanic", "keygen", k.path("server"))
	testkit.Equal(t, slices.Equal(testkit.Must(os.ReadFile(k.path("server.key_secret"))), secret), true)
	k.complains(2, "submit or work", "titanic", "keygen", k.path("x"), "--role", "admin")
	k.complains(2, "--curve-clients", "titanic", k.serveArgs("--curve-key", k.path("server.key_secret"))...)
	k.complains(1, "the secret one is needed", "titanic", k.serveArgs("--curve-key", k.path("server.key"), "--curve-clients", k.dir)...)
	k.complains(2, "--curve-server", "ticlient", "ping", "s", "--curve-key", k.path("server.key_secret"))
}
