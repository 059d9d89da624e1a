package mdp_test

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport/zmtp"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker"
)

// A mute is a broker that answers pings until it gets a call, and then nothing.
type mute struct {
	endpoint string
	mu       sync.Mutex
	heard    map[string]int // by service
}

func startMute(t *testing.T, answersPings bool) *mute {
	m := &mute{endpoint: testkit.FreeEndpoint(), heard: map[string]int{}}
	r, _ := transporttest.Listen(t, zmtp.Transport, m.endpoint)
	testkit.Go(t, func(ctx context.Context) (err error) {
		for ctx.Err() == nil && err == nil && r.Wait(time.Now().Add(10*time.Millisecond)) == nil {
			var events transporttest.Recorder
			_, err = r.Poll(100, &events)
			m.mu.Lock()
			for _, message := range events.Messages {
				service := string(message.Frames[2])
				m.heard[service]++
				if answersPings = answersPings && service == "mmi.ping"; answersPings {
					_ = r.Send(message.From, message.Frames) // the client may have left
				}
			}
			m.mu.Unlock()
		}
		return err
	})
	return m
}

func (m *mute) count(service string) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.heard[service]
}

func TestDeadBrokersCostOneCallAtMost(t *testing.T) {
	absent, hanging, good := testkit.FreeEndpoint(), startMute(t, true), testkit.FreeEndpoint()
	// No timeout can end the first call, and it has no second try: only the pings can save it.
	c := clientOf(t, mdp.ClientConfig{Brokers: []string{absent, hanging.endpoint, good}, Timeout: time.Hour, Tries: 1})
	startBroker(t, good, broker.Config{})
	startWorker(t, good, mdp.WorkerConfig{Handler: echo})
	testkit.Eventually(t, "two brokers are alive", func() bool { return slices.Equal(c.Live(), []string{hanging.endpoint, good}) })
	for range 50 {
		call(t, c, "x")
	}
	testkit.Equal(t, hanging.count("s"), 1)
	testkit.Equal(t, c.Live(), []string{good})

	startBroker(t, absent, broker.Config{})
	testkit.Eventually(t, "a broker that starts is found", func() bool { return slices.Contains(c.Live(), absent) })
}

func TestCallsFindTheBrokerThatHasTheService(t *testing.T) {
	empty, staffed := testkit.FreeEndpoint(), testkit.FreeEndpoint()
	first, _ := startBroker(t, empty, broker.Config{})
	startBroker(t, staffed, broker.Config{})
	startWorker(t, staffed, mdp.WorkerConfig{Handler: echo})
	cfg := mdp.ClientConfig{Brokers: []string{empty, strings.TrimPrefix(staffed, "tcp://")}, Tries: 30}
	asker := clientOf(t, cfg)
	testkit.Eventually(t, "the worker is present", func() bool { return testkit.Must(asker.Present(t.Context(), "s")) })
	testkit.Equal(t, testkit.Must(asker.Locate(t.Context(), "s")), []string{staffed})
	testkit.Equal(t, testkit.Must(asker.Present(t.Context(), "other")), false)

	c := clientOf(t, cfg)
	testkit.Eventually(t, "both are alive", func() bool { return len(c.Live()) == 2 })
	for range 20 {
		call(t, c, "x")
	}
	testkit.Equal(t, first.Services()["s"].Queued, 1)
}

// Neither kind of call has a second try in which to move on.
func TestTheCallAfterATimeoutBeginsAtTheNextBroker(t *testing.T) {
	empty, staffed := testkit.FreeEndpoint(), testkit.FreeEndpoint()
	startBroker(t, empty, broker.Config{})
	startBroker(t, staffed, broker.Config{})
	startWorker(t, staffed, mdp.WorkerConfig{Handler: echo})
	const short = 500 * time.Millisecond
	for _, limits := range []struct{ client, caller time.Duration }{{short, time.Hour}, {time.Hour, short}} {
		c := clientOf(t, mdp.ClientConfig{Brokers: []string{empty, staffed}, Timeout: limits.client, Tries: 1})
		testkit.Eventually(t, "both are alive", func() bool { return len(c.Live()) == 2 })
		testkit.Eventually(t, "a call is answered", func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), limits.caller)
			defer cancel()
			_, err := c.Call(ctx, "s", nil)
			return err == nil
		})
	}
}

func TestABrokerIsNotBlamedForTheTimeThatAnotherUsedUp(t *testing.T) {
	endpoints := []string{testkit.FreeEndpoint(), testkit.FreeEndpoint()}
	empty, _ := startBroker(t, endpoints[0], broker.Config{})
	startBroker(t, endpoints[1], broker.Config{})
	startWorker(t, endpoints[1], mdp.WorkerConfig{Concurrency: 2, Handler: func(ctx context.Context, request [][]byte) ([][]byte, error) {
		if string(request[0]) == "slow" {
			backoff.Sleep(ctx, 2*time.Second)
		}
		return request, nil
	}})
	c := clientOf(t, mdp.ClientConfig{Brokers: endpoints})
	testkit.Eventually(t, "both are alive", func() bool { return len(c.Live()) == 2 })
	ctx, cancel := context.WithTimeout(t.Context(), mdp.DefaultTimeout*3/2)
	defer cancel()
	_, err := c.Call(ctx, "s", []byte("slow"))
	testkit.Is(t, err, context.DeadlineExceeded)
	call(t, c, "x")
	testkit.Equal(t, empty.Services()["s"].Queued, 1)
}

func TestARefusedCallIsTriedElsewhere(t *testing.T) {
	var endpoints []string
	var calls [3]atomic.Int64
	for i := range calls {
		endpoints = append(endpoints, testkit.FreeEndpoint())
		startBroker(t, endpoints[i], broker.Config{})
		startWorker(t, endpoints[i], mdp.WorkerConfig{Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
			if calls[i].Add(1); i < 2 {
				return frame.Text("no"), nil
			}
			return request, nil
		}})
	}
	c := clientOf(t, mdp.ClientConfig{Brokers: endpoints, Timeout: testkit.Patience, TryElsewhere: func(_ string, reply [][]byte) bool { return string(reply[0]) == "no" }})
	counts := func() [3]int64 { return [3]int64{calls[0].Load(), calls[1].Load(), calls[2].Load()} }
	testkit.Eventually(t, "all are alive", func() bool { return len(c.Live()) == 3 })
	for range 5 {
		call(t, c, "yes")
	}
	testkit.Equal(t, counts(), [3]int64{1, 1, 5})
	call(t, c, "no")
	testkit.Equal(t, counts(), [3]int64{2, 2, 6})
}

func TestPingsAskForServiceOnlyWhenNoBrokerIsAlive(t *testing.T) {
	passive, active := startMute(t, false), testkit.FreeEndpoint()
	_, stop := startBroker(t, active, broker.Config{})
	c := clientOf(t, mdp.ClientConfig{Brokers: []string{passive.endpoint, active}, Tries: 1})
	testkit.Eventually(t, "the active one is alive", func() bool { return len(c.Live()) == 1 })
	testkit.Eventually(t, "the passive one has had many pings", func() bool {
		testkit.Must(c.Present(t.Context(), "s"))
		return passive.count("mmi.ping") > 6
	})
	testkit.Equal(t, passive.count("mmi.service"), 0)

	stop()
	testkit.Eventually(t, "it is asked for service", func() bool {
		_, err := c.Call(t.Context(), "s", nil)
		return err != nil && passive.count("mmi.service") > 0
	})
	testkit.Equal(t, passive.count("s"), 0)
}

func TestWorkerMovesToTheNextBroker(t *testing.T) {
	absent, silent, first, second := testkit.FreeEndpoint(), startMute(t, false), testkit.FreeEndpoint(), testkit.FreeEndpoint()
	testkit.Go(t, testkit.Must(mdp.NewWorker(mdp.WorkerConfig{
		Brokers: []string{absent, silent.endpoint, first, second}, Service: "s", Handler: echo, Heartbeat: 200 * time.Millisecond, Logger: testkit.Quiet,
	})).Run)
	testkit.Eventually(t, "the worker is at the silent one", func() bool { return silent.count("\x01") > 0 })
	_, stop := startBroker(t, first, broker.Config{})
	call(t, newClient(t, first, testkit.Patience, 1), "x")
	stop()
	startBroker(t, second, broker.Config{})
	call(t, newClient(t, second, testkit.Patience, 1), "y")
}
