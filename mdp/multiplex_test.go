package mdp_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/embedding"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/policy/tsppolicy"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport/choose"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker"
)

// A relay passes connections on to a broker, and counts them. It can stop passing bytes on some.
type relay struct {
	endpoint    string
	connections atomic.Int32
	deadBelow   atomic.Int32 // connections with a lower number carry nothing
}

func startRelay(t *testing.T, to string) *relay {
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	r := &relay{endpoint: "tcp://" + listener.Addr().String()}
	var running sync.WaitGroup
	t.Cleanup(func() {
		testkit.OK(t, listener.Close())
		running.Wait()
	})
	running.Go(func() {
		for from, err := listener.Accept(); err == nil; from, err = listener.Accept() {
			onward, number := testkit.Must(net.Dial("tcp", strings.TrimPrefix(to, "tcp://"))), r.connections.Add(1)
			running.Go(func() { r.pass(from, onward, number) })
			running.Go(func() { r.pass(onward, from, number) })
		}
	})
	return r
}

func (r *relay) pass(from, to net.Conn, number int32) {
	defer func() { _ = to.Close() }() // the other direction may have done so
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		if number >= r.deadBelow.Load() {
			_, _ = to.Write(buffer[:n]) // the other direction notices
		}
	}
}

func TestPlainAndMultiplexedPeersMixOnEitherTransport(t *testing.T) {
	sizes := []int{0, 300, 61_000, 62_000, 200_000, 3 << 20}
	for _, carrier := range []mdp.Transport{mdp.TransportGo, mdp.TransportLibzmq} {
		if _, err := choose.Transport(carrier, false); err != nil {
			t.Skip(err)
		}
		for n := range 8 {
			plainBroker, plainWorker, plainClient := n&1 != 0, n&2 != 0, n&4 != 0
			t.Run(fmt.Sprint(carrier, plainBroker, plainWorker, plainClient), func(t *testing.T) {
				endpoint := testkit.FreeEndpoint()
				startBroker(t, endpoint, broker.Config{Transport: carrier, NoMultiplex: plainBroker})
				startWorker(t, endpoint, mdp.WorkerConfig{Transport: carrier, NoMultiplex: plainWorker, Concurrency: 3,
					Handler: func(_ context.Context, request [][]byte) ([][]byte, error) { return append(request, request[0]), nil }})
				c := clientOf(t, mdp.ClientConfig{Brokers: []string{endpoint}, Transport: carrier, NoMultiplex: plainClient, Timeout: testkit.Patience})
				var callers sync.WaitGroup
				for i, size := range sizes {
					callers.Go(func() {
						body := bytes.Repeat([]byte{byte(i)}, size)
						if reply, err := c.Call(t.Context(), "s", body, nil); err != nil || len(reply) != 3 || !bytes.Equal(reply[0], body) || !bytes.Equal(reply[2], body) {
							t.Errorf("a call of %d bytes got %d, and %v", size, frame.Size(reply), err)
						}
					})
				}
				callers.Wait()
				testkit.Equal(t, c.Multiplexed(), !plainBroker && !plainClient)
			})
		}
	}
}

func TestAThousandCallsAndSlotsShareTwoConnections(t *testing.T) {
	const calls = 1000
	endpoint := testkit.FreeEndpoint()
	startBroker(t, endpoint, broker.Config{})
	r := startRelay(t, endpoint)
	var arrived, callers sync.WaitGroup
	arrived.Add(calls)
	startWorker(t, r.endpoint, mdp.WorkerConfig{Concurrency: calls, Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
		arrived.Done()
		arrived.Wait()
		return request, nil
	}})
	c := newClient(t, r.endpoint, testkit.Patience, 1)
	for i := range calls {
		callers.Go(func() { call(t, c, fmt.Sprint(i)) })
	}
	callers.Wait()
	testkit.Equal(t, r.connections.Load(), 2)
}

func TestPeersMultiplexWheneverTheirBrokerDoes(t *testing.T) {
	endpoint := testkit.FreeEndpoint()
	var running atomic.Int32
	startWorker(t, endpoint, mdp.WorkerConfig{Concurrency: 3, Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
		if n := running.Add(1); n > 3 {
			t.Errorf("%d handlers run at once", n)
		}
		defer running.Add(-1)
		time.Sleep(time.Millisecond)
		return request, nil
	}})
	c := newClient(t, endpoint, testkit.Patience, 3)
	for _, plain := range []bool{true, false, true, false} {
		b, stop := startBroker(t, endpoint, broker.Config{NoMultiplex: plain})
		testkit.Eventually(t, "the peers have changed over", func() bool {
			var callers sync.WaitGroup
			for range 8 {
				callers.Go(func() { call(t, c, "x") })
			}
			callers.Wait()
			return c.Multiplexed() != plain && b.Services()["s"].Workers == 3
		})
		stop()
	}
}

func TestAClientLeavesAConnectionThatHasGoneDead(t *testing.T) {
	endpoint := testkit.FreeEndpoint()
	startBroker(t, endpoint, broker.Config{})
	startWorker(t, endpoint, mdp.WorkerConfig{Handler: echo})
	r := startRelay(t, endpoint)
	c := newClient(t, r.endpoint, time.Second, 20)
	call(t, c, "before")
	r.deadBelow.Store(r.connections.Load() + 1)
	call(t, c, "after")

	// It does so even if each call is given up long before its timeout.
	r.deadBelow.Store(r.connections.Load() + 1)
	testkit.Eventually(t, "a call is answered", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		_, err := c.Call(ctx, "s")
		return err == nil
	})
}

func TestAFailedCallIsNotDeliveredAgainInTheSameInstant(t *testing.T) {
	endpoint := testkit.FreeEndpoint()
	startBroker(t, endpoint, broker.Config{})
	mended := sync.OnceValue(func() time.Time { return time.Now().Add(20 * time.Millisecond) })
	startWorker(t, endpoint, mdp.WorkerConfig{Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
		if time.Until(mended()) > 0 {
			return nil, errors.New("a brief fault")
		}
		return request, nil
	}})
	call(t, newClient(t, endpoint, testkit.Patience, 1), "x")
}

func TestAStoppingWorkerWaitsForItsReplyToBeStoredOrSaysThatItIsNot(t *testing.T) {
	for stored, drain := range map[bool]time.Duration{true: time.Hour, false: 100 * time.Millisecond} {
		endpoint, server := testkit.FreeEndpoint(), &embedding.Server{Policy: tsppolicy.Policy{}, Host: &mailbox.Host{}}
		var cfg broker.Config
		embedding.Set(&cfg, server)
		b, _ := startBroker(t, endpoint, cfg)
		var log bytes.Buffer
		stop := startWorker(t, endpoint, mdp.WorkerConfig{Handler: echo, DrainTimeout: drain, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		testkit.Eventually(t, "the worker is ready", func() bool { return b.Services()["s"].Workers == 1 })
		ended := make(chan error)
		attempt := server.Port.Send("s", delivery.Label{Number: 1}, frame.Text("x"), delivery.OnEnd(func(_ [][]byte, err error) { ended <- err }))
		testkit.OK(t, <-ended)
		if stored {
			attempt.Release()
		}
		stop()
		testkit.Equal(t, strings.Contains(log.String(), "may run again"), !stored)
	}
}

func TestAHandlerMayUseItsRepliesMemoryAgain(t *testing.T) {
	endpoint, buffer := testkit.FreeEndpoint(), make([]byte, 2<<20)
	startBroker(t, endpoint, broker.Config{})
	startWorker(t, endpoint, mdp.WorkerConfig{Handler: func(ctx context.Context, _ [][]byte) ([][]byte, error) {
		own := bytes.Clone(buffer)
		context.AfterFunc(ctx, func() { own[len(own)-1] = 1 })
		return [][]byte{own}, nil
	}})
	reply := testkit.Must(newClient(t, endpoint, testkit.Patience, 1).Call(t.Context(), "s"))
	testkit.Equal(t, bytes.Equal(reply[0], buffer), true)
}
