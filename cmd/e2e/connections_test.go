package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

// A rawClient speaks MDP on a plain socket.
type rawClient struct{ transporttest.Raw }

func (s *site) rawClient(identity string) rawClient {
	return rawClient{transporttest.Dealer(s.t, transport.Endpoint(s.endpoint), identity)}
}

func (c rawClient) call(frames ...string) { c.Send(append([]string{"", "MDPC01"}, frames...)...) }
func (c rawClient) answer() string        { return strings.Join(c.Receive()[3:], "|") }

// overIPC makes a site's endpoint a socket file, for the commands that are started from now on.
func (s *site) overIPC() (path string) {
	folder := testkit.Must(os.MkdirTemp("", "ipc")) // a socket's path must be short
	s.t.Cleanup(func() { testkit.OK(s.t, os.RemoveAll(folder)) })
	s.endpoint = "ipc://" + filepath.Join(folder, "socket")
	return filepath.Join(folder, "socket")
}

func TestAMessageFarOverTheLimitGetsIts400InTurn(t *testing.T) {
	t.Parallel()
	mebibyte := strings.Repeat("x", 1<<20)
	bothTransports(t, func(s *site) {
		s.up("--max-message", "1MiB")
		c, opening := s.rawClient(""), transporttest.More("", "MDPC01", "titanic.request", "s")
		c.call("titanic.request", "s", mebibyte)
		c.Put(opening + transporttest.Encode(strings.Repeat(mebibyte, 20)))
		c.Put(opening + transporttest.Encode(slices.Repeat([]string{mebibyte}, 20)...))
		c.call("titanic.request", "s", "small")
		for _, want := range []string{"200|", "400 the body is too large", "400 the body is too large", "200|"} {
			testkit.Contains(s.t, "\n"+c.answer(), "\n"+want)
		}

		testkit.Go(s.t, testkit.Must(mdp.NewWorker(mdp.WorkerConfig{
			Brokers: []string{s.endpoint}, Service: "large",
			Handler: func(context.Context, [][]byte) ([][]byte, error) { return [][]byte{make([]byte, 20<<20)}, nil },
		})).Run)
		_, err := s.Wait(s.ctx, s.submit("large", "x"))
		testkit.Contains(s.t, err.Error(), "the reply is too large", "--max-message")
	}, embedded, separate)
}

func TestPlainCallsAreNotHeldToTheLimitOnJobs(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.serve("--max-message", "1MiB")
	s.python("testdata/peers.py", "worker")
	c, body := s.rawClient(""), strings.Repeat("x", 20<<20)
	c.call("echo", body)
	testkit.Equal(t, c.answer() == body, true)
}

// Together they are far more than the broker's queue holds.
func TestOverloadSlowsSendersInsteadOfFailingThem(t *testing.T) {
	message := transporttest.Encode("", "MDPC01", "titanic.request", "s", strings.Repeat("x", 16<<20))
	for _, how := range []setUp{embedded, separate} {
		s, answers := newSiteOn(t, how, mdp.TransportGo), make([]string, 20)
		server := s.up()
		var senders sync.WaitGroup
		for i := range answers {
			c := s.rawClient("")
			senders.Go(func() {
				c.Put(message)
				answers[i] = c.answer()[:3]
			})
		}
		senders.Wait()
		testkit.Equal(t, answers, slices.Repeat([]string{"200"}, len(answers)))
		server.kill()
	}
}

func TestTheWaitsOfDepartedClientsTakeNoPlace(t *testing.T) {
	bothTransports(t, func(s *site) {
		var broker *process
		places := 100_000
		switch s.setUp {
		case embedded:
			broker = s.serve("--http", anyPort)
		case separate:
			broker = spawn(s.t, bin+"/titanic", "broker", "--bind", s.endpoint, s.transportFlag(), "--http", anyPort)
			s.serve()
		default:
			places, broker = 96, spawn(s.t, bin+"/titanic", "broker", "--bind", s.endpoint, s.transportFlag(), "--http", anyPort)
			s.serve("--no-multiplex")
			awaitAnswer(s.t, broker.url()+"/metrics", `titanic_workers{service="titanic.wait"} 128`)
		}
		id := s.submit("s", "x")
		wait := transporttest.Encode("", "MDPC01", "titanic.wait", id.String(), "3600000")
		departing := s.rawClient("")
		departing.Put(strings.Repeat(wait, places))
		departing.call("titanic.wait", tsp.NewID().String(), "1") // so the others are all held
		testkit.Equal(s.t, departing.answer(), "400")
		testkit.OK(s.t, departing.Close())
		awaitAnswer(s.t, broker.url()+"/metrics", fmt.Sprint(`reason="client_gone"} `, places))

		// Without a place, this wait would get 300 within a tenth of a second.
		live := s.rawClient("")
		testkit.Eventually(s.t, "a wait is held", func() bool {
			live.Put(wait)
			testkit.OK(s.t, live.SetReadDeadline(time.Now().Add(500*time.Millisecond)))
			_, err := live.Read(make([]byte, 100))
			return errors.Is(err, os.ErrDeadlineExceeded)
		})
		testkit.OK(s.t, live.SetReadDeadline(time.Now().Add(testkit.Patience)))
		s.worker("s", "cat")
		testkit.Equal(s.t, live.answer(), "200|x")
	}, embedded, separate, separatePlain)
}

func TestAClientThatReadsLateSeesNoGap(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for half a minute")
	}
	t.Parallel()
	count := "5000" // enough to close TCP's window
	if *soak {
		count = "200000"
	}
	var clients []*process
	for _, transport := range transports {
		s := newSiteOn(t, embedded, transport)
		s.serve()
		clients = append(clients, s.python("testdata/late.py", count, "35"))
	}
	for _, client := range clients {
		testkit.Equal(t, client.exitCode(), 0)
	}
}

func TestASocketFileIsTakenOnlyWhenItIsStale(t *testing.T) {
	t.Parallel()
	bothTransports(t, func(s *site) {
		path := s.overIPC()
		testkit.OK(s.t, os.WriteFile(path, []byte("precious"), 0o600))
		s.complains(1, "not a socket", "titanic", s.serveArgs()...)
		testkit.Equal(s.t, string(testkit.Must(os.ReadFile(path))), "precious")
		testkit.OK(s.t, os.Remove(path))

		first := s.serve()
		id := strings.TrimSpace(s.ticlient(0, "", "submit", "s", "x"))
		s.complains(1, "in use", "titanic", "serve", "--dir", s.t.TempDir(), "--bind", s.endpoint, s.transportFlag())
		s.complains(1, "in use", "titanic", "broker", "--bind", s.endpoint, s.transportFlag())
		s.ticlient(3, "", "reply", id)
		first.kill()
		s.serve()
		s.ticlient(3, "", "reply", id)
	}, embedded)
}

func TestAFixedIdentityThatReconnectsGetsOnlyItsOwnReplies(t *testing.T) {
	t.Parallel()
	bothTransports(t, func(s *site) {
		s.serve()
		id, old := s.submit("s", "for the old connection"), s.rawClient("fixed")
		old.call("titanic.wait", id.String(), "80000")
		old.call("mmi.ping", "")
		testkit.Equal(s.t, old.answer(), "501")

		again := s.rawClient("fixed")
		again.call("mmi.ping", "")
		testkit.Equal(s.t, again.answer(), "501")
		s.worker("s", "cat")
		s.answers(id, "for the old connection")
		again.call("titanic.close", id.String())
		testkit.Equal(s.t, again.answer(), "200")
	}, embedded)
}

func TestAServerOutlivesMoreConnectionsThanItHasDescriptors(t *testing.T) {
	t.Parallel()
	const limit = 256
	for _, overIPC := range []bool{false, true} {
		bothTransports(t, func(s *site) {
			if overIPC {
				s.overIPC()
			}
			server := spawn(s.t, "sh", append([]string{"-c", fmt.Sprintf(`ulimit -n %d; exec "$0" "$@"`, limit), bin + "/titanic"}, s.serveArgs()...)...)
			server.log.Await(s.t, "titanic is ready")
			early := s.rawClient("")
			var crowd []transporttest.Raw
			for i := range 2 * limit {
				raw := transporttest.DialRaw(s.t, transport.Endpoint(s.endpoint))
				crowd = append(crowd, raw)
				if s.transport == mdp.TransportLibzmq { // with so low a limit, a burst could overrun it
					_, _ = raw.Read(make([]byte, 1)) // a greeting and a hang-up both show that it was accepted
				}
				if i%8 == 0 {
					early.call("titanic.request", "s", "x")
					testkit.Contains(s.t, early.answer(), "200|")
				}
			}
			server.log.Await(s.t, "limit on file descriptors")
			testkit.Contains(s.t, s.admin(0, "status"), "PENDING") // which needs a descriptor
			for _, raw := range crowd {
				testkit.OK(s.t, raw.Close())
			}
			s.ticlient(0, "", "submit", "s", "x", "--request-timeout", "30s")
			server.terminate()
		}, embedded)
	}
}

func TestADroppedMessageIsDescribedAtABoundedRate(t *testing.T) {
	t.Parallel()
	bothTransports(t, func(s *site) {
		server, c := s.serve(), s.rawClient("")
		c.Put(strings.Repeat(transporttest.Encode("", "MDPC0X", "secret\n"), 10_000))
		c.call("mmi.ping", "")
		c.answer()
		server.log.Await(s.t, `msg="dropped a message" reason=malformed address=127.0.0.1`)
		testkit.Contains(s.t, server.log.String(), "frame_sizes=0,6,7", "MDPC0X")
		testkit.Equal(s.t, strings.Count(server.log.String(), "dropped a message") < 30, true)
		testkit.Equal(s.t, strings.Contains(server.log.String(), "secret"), false)
	}, embedded)
}

func TestAnUnknownTransportIsWrongUsage(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.complains(2, "go or libzmq", "titanic", "serve", "--dir", s.dir, "--transport", "nanomsg")
	s.complains(2, "go or libzmq", "ticlient", "ping", "s", "--transport", "nanomsg")
}
