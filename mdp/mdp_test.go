package mdp_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/choose"
	"github.com/titanicmq/titanic/internal/transport/zmtp"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func startBroker(t *testing.T, endpoint string, cfg broker.Config) (b *broker.Broker, stop func()) {
	cfg.Bind, cfg.Logger = []string{endpoint}, testkit.Quiet
	b = testkit.Must(broker.Listen(cfg))
	return b, testkit.Go(t, b.Run)
}

func startWorker(t *testing.T, endpoint string, cfg mdp.WorkerConfig) (stop func()) {
	cfg.Brokers, cfg.Service, cfg.Logger = []string{endpoint}, "s", cmp.Or(cfg.Logger, testkit.Quiet)
	return testkit.Go(t, testkit.Must(mdp.NewWorker(cfg)).Run)
}

func newClient(t *testing.T, endpoint string, timeout time.Duration, tries int) *mdp.Client {
	c := testkit.Must(mdp.NewClient(mdp.ClientConfig{Brokers: []string{endpoint}, Timeout: timeout, Tries: tries}))
	t.Cleanup(c.Close)
	return c
}

func echo(_ context.Context, request [][]byte) ([][]byte, error) { return request, nil }

func call(t *testing.T, c *mdp.Client, body string) {
	reply, err := c.Call(testkit.Context(t), "s", []byte(body))
	if err != nil || string(reply[0]) != body {
		t.Errorf("call %q: got %q, %v", body, reply, err)
	}
}

func TestManyCallersEachGetTheirOwnReply(t *testing.T) {
	endpoint := testkit.FreeEndpoint()
	startWorker(t, endpoint, mdp.WorkerConfig{Handler: echo, Concurrency: 8})
	startBroker(t, endpoint, broker.Config{})
	c := newClient(t, endpoint, testkit.Patience, 1)
	var callers sync.WaitGroup
	for i := range 200 {
		callers.Go(func() {
			for j := range 10 {
				call(t, c, fmt.Sprint(i, "/", j))
			}
		})
	}
	callers.Wait()
	testkit.Equal(t, testkit.Must(c.Present(t.Context(), "s")), true)
	testkit.Equal(t, testkit.Must(c.Present(t.Context(), "t")), false)
}

// With one worker, the late reply comes before the one to the retry.
func TestLateReplyReachesNobody(t *testing.T) {
	endpoint, release, trace := testkit.FreeEndpoint(), make(chan struct{}), &testkit.Log{}
	startBroker(t, endpoint, broker.Config{})
	var runs atomic.Int32
	startWorker(t, endpoint, mdp.WorkerConfig{Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
		if runs.Add(1) == 1 {
			<-release
			return frame.Text("late"), nil
		}
		return request, nil
	}})
	c := testkit.Must(mdp.NewClient(mdp.ClientConfig{
		Brokers: []string{endpoint}, Timeout: 200 * time.Millisecond, Tries: 400,
		Logger: slog.New(slog.NewTextHandler(trace, &slog.HandlerOptions{Level: slog.LevelDebug})),
	}))
	defer c.Close()
	var caller sync.WaitGroup
	caller.Go(func() { call(t, c, "retried after a timeout") })
	trace.Await(t, mdp.ErrTimeout.Error())
	close(release)
	caller.Wait()
	call(t, c, "next")
}

func TestPeersCarryOnAfterABrokerRestart(t *testing.T) {
	endpoint := testkit.FreeEndpoint()
	_, stop := startBroker(t, endpoint, broker.Config{})
	startWorker(t, endpoint, mdp.WorkerConfig{Handler: echo})
	c := newClient(t, endpoint, testkit.Patience, 3)
	call(t, c, "before")
	stop()
	startBroker(t, endpoint, broker.Config{})
	call(t, c, "after")
}

func TestClientErrors(t *testing.T) {
	endpoint := testkit.FreeEndpoint()
	_, err := newClient(t, endpoint, time.Millisecond, 2).Call(t.Context(), "s")
	testkit.Is(t, err, mdp.ErrNoBroker)
	testkit.Contains(t, err.Error(), endpoint)

	for want, end := range map[error]func(c *mdp.Client, cancel, stopBroker func()){
		context.Canceled:  func(_ *mdp.Client, cancel, _ func()) { cancel() },
		mdp.ErrClosed:     func(c *mdp.Client, _, _ func()) { c.Close() },
		mdp.ErrBrokerLost: func(_ *mdp.Client, _, stopBroker func()) { stopBroker() },
	} {
		endpoint, arrived, failed := testkit.FreeEndpoint(), make(chan struct{}), make(chan error)
		_, stop := startBroker(t, endpoint, broker.Config{Integrated: map[string]broker.Service{"s": func([][]byte, func([][]byte)) { close(arrived) }}})
		c := newClient(t, endpoint, time.Hour, 1)
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			_, err := c.Call(ctx, "s")
			failed <- err
		}()
		testkit.Receive(t, arrived)
		end(c, cancel, stop)
		testkit.Is(t, testkit.Receive(t, failed), want)
		cancel()
	}
}

func TestFailedHandlerHandsItsRequestBack(t *testing.T) {
	endpoint := testkit.FreeEndpoint()
	startBroker(t, endpoint, broker.Config{})
	var runs atomic.Int32
	startWorker(t, endpoint, mdp.WorkerConfig{Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
		switch runs.Add(1) {
		case 1:
			panic("first")
		case 2:
			return nil, errors.New("second")
		}
		return request, nil
	}})
	call(t, newClient(t, endpoint, testkit.Patience, 1), "third")
	testkit.Equal(t, runs.Load(), 3)
}

// expect reads from a bare ROUTER until a worker's command arrives.
func expect(t *testing.T, r transport.Router, command byte) (from *transport.Peer, rest [][]byte) {
	events := transporttest.Await(t, r, func(e *transporttest.Recorder) bool {
		return len(e.Messages) > 0 && e.Messages[len(e.Messages)-1].Frames[2][0] == command
	})
	last := events.Messages[len(events.Messages)-1]
	return last.From, last.Frames[3:]
}

func TestWorkerOnTheWire(t *testing.T) {
	const ready, reply, heartbeat, disconnect = 1, 3, 4, 5
	r, endpoint := transporttest.Listen(t, zmtp.Transport, "tcp://127.0.0.1:0")
	log, release := &testkit.Log{}, make(chan struct{})
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	w := testkit.Must(mdp.NewWorker(mdp.WorkerConfig{
		Brokers: []string{string(endpoint)}, Service: "s", Heartbeat: 200 * time.Millisecond, DrainTimeout: time.Hour, Logger: log.Logger(),
		Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
			<-release
			return request, nil
		},
	}))
	defer testkit.Go(t, func(context.Context) error { return w.Run(ctx) })()

	// A silent broker is left, and the log names the interval.
	first, _ := expect(t, r, ready)
	peer, service := expect(t, r, ready)
	testkit.OK(t, r.Send(peer, frame.Text("", "MDPW01", "\x02", "client", "", "job")))
	testkit.Frames(t, service, "s")
	testkit.Equal(t, peer != first, true)
	testkit.Contains(t, log.String(), "heartbeats of 200ms")

	// A busy worker beats on, bears the silence, and finishes though it is stopped.
	for range 6 {
		from, _ := expect(t, r, heartbeat)
		testkit.Equal(t, from, peer)
	}
	stop()
	expect(t, r, heartbeat)
	close(release)
	_, frames := expect(t, r, reply)
	testkit.Frames(t, frames, "client", "", "job")
	expect(t, r, disconnect)
}

func TestSlowAndMalformedPeersStallNobody(t *testing.T) {
	endpoint := testkit.FreeEndpoint()
	b, _ := startBroker(t, endpoint, broker.Config{QueueSize: 1 << 20, Integrated: map[string]broker.Service{
		"large": func(_ [][]byte, answer func([][]byte)) { answer([][]byte{make([]byte, 64<<10)}) },
	}})
	startWorker(t, endpoint, mdp.WorkerConfig{Handler: echo})

	// These peers write ZMTP by hand, and never read.
	greeting := "\xFF\x00\x00\x00\x00\x00\x00\x00\x00\x7F\x03\x00NULL" + strings.Repeat("\x00", 48)
	hello := greeting + "\x04\x1C\x05READY\x0BSocket-Type\x00\x00\x00\x06DEALER"
	connect := func(first string) net.Conn {
		conn := testkit.Must(net.Dial("tcp", strings.TrimPrefix(endpoint, "tcp://")))
		t.Cleanup(func() { testkit.OK(t, conn.Close()) })
		testkit.Must(io.WriteString(conn, first))
		return conn
	}
	connect("GET / HTTP/1.1\r\n\r\n")
	connect(greeting[:20])
	handshake := func() net.Conn {
		conn := connect(hello)
		testkit.Must(io.ReadFull(conn, make([]byte, len(greeting)+2)))
		return conn
	}
	testkit.Must(io.WriteString(handshake(), "\x02\x7F\xFF\xFF\xFF\xFF\xFF\xFF\xFF")) // an absurd length
	testkit.Must(io.WriteString(handshake(), "\x00\x04junk"+"\x01\x00\x00\x00"))
	slow := handshake()
	testkit.Eventually(t, "replies to the slow peer are dropped", func() bool {
		testkit.Must(io.WriteString(slow, strings.Repeat("\x01\x00\x01\x06MDPC01\x01\x05large\x00\x00", 20)))
		return b.Dropped()[broker.DropSlowPeer] > 0 && b.Dropped()[broker.DropMalformed] == 2
	})
	call(t, newClient(t, endpoint, testkit.Patience, 1), "still served")
}

func TestMessagesPastTheirLimitsAreRefusedAndTheConnectionsGoOn(t *testing.T) {
	const limit = 1 << 20
	for _, carrier := range []mdp.Transport{mdp.TransportGo, mdp.TransportLibzmq} {
		if _, err := choose.Transport(carrier, false); err != nil {
			t.Skip(err)
		}
		endpoint := testkit.FreeEndpoint()
		startBroker(t, endpoint, broker.Config{Transport: carrier})
		startWorker(t, endpoint, mdp.WorkerConfig{
			Transport: carrier, MaxRequest: limit, TooLarge: frame.Text("too large"),
			Handler: func(_ context.Context, request [][]byte) ([][]byte, error) { return append(request, request...), nil },
		})
		c := clientOf(t, mdp.ClientConfig{Brokers: []string{endpoint}, Transport: carrier, MaxReply: limit, Timeout: testkit.Patience})
		for _, size := range []int{limit + 1, 4 * limit} {
			testkit.Frames(t, testkit.Must(c.Call(t.Context(), "s", make([]byte, size))), "too large")
		}
		for _, size := range []int{limit/2 + 1, limit} {
			_, err := c.Call(t.Context(), "s", make([]byte, size))
			testkit.Is(t, err, mdp.ErrTooLarge)
		}
		testkit.Equal(t, frame.Size(testkit.Must(c.Call(t.Context(), "s", make([]byte, limit/2)))), limit)
	}
}

func TestAnUnknownTransportIsRefused(t *testing.T) {
	_, clientErr := mdp.NewClient(mdp.ClientConfig{Transport: "udp"})
	_, workerErr := mdp.NewWorker(mdp.WorkerConfig{Service: "s", Handler: echo, Transport: "udp"})
	_, brokerErr := broker.Listen(broker.Config{Bind: []string{"127.0.0.1:0"}, Transport: "udp"})
	for _, err := range []error{clientErr, workerErr, brokerErr} {
		testkit.Contains(t, err.Error(), `go or libzmq, not "udp"`)
	}
}

// A pauser is the events of a broker that is too busy for large messages.
type pauser struct {
	transporttest.Recorder
	router transport.Router
	paused *transport.Peer
}

func (p *pauser) Limit(from *transport.Peer, _ [][]byte) int {
	if p.paused == nil {
		p.paused = from
		p.router.Pause(from)
	}
	return transport.MaxMessage
}

func TestTimeInWhichABrokerMakesALargeRequestWaitIsNotItsTimeout(t *testing.T) {
	t.Parallel()
	const timeout = 3 * time.Second
	r, endpoint := transporttest.Listen(t, zmtp.Transport, "tcp://127.0.0.1:0")
	c, failed := newClient(t, string(endpoint), timeout, 1), make(chan error)
	go func() {
		_, err := c.Call(t.Context(), "s", make([]byte, 2<<20))
		failed <- err
	}()
	events := &pauser{router: r}
	transporttest.Run(t, r, events, func() bool { return events.paused != nil })
	time.AfterFunc(timeout+time.Second, func() { r.Post(func() { r.Resume(events.paused) }) })
	transporttest.Run(t, r, events, func() bool { return len(events.Messages)+len(events.ClosedPeers) > 0 })
	testkit.Equal(t, len(events.Messages), 1)
	testkit.Is(t, testkit.Receive(t, failed), mdp.ErrTimeout) // from then on, it does run
}
