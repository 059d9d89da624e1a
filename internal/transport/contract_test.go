package transport_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/libzmq"
)

const anyPort = "tcp://127.0.0.1:0"

// eachTransport runs a test on every implementation.
func eachTransport(t *testing.T, test func(t *testing.T, tr transport.Transport)) {
	t.Parallel()
	for name, tr := range map[string]transport.Transport{"libzmq": libzmq.Transport} {
		t.Run(name, func(t *testing.T) { test(t, tr) })
	}
}

func soon() time.Time { return time.Now().Add(testkit.Patience) }

func receive(t *testing.T, conn transport.Conn) (message [][]byte) {
	testkit.Eventually(t, "a message comes", func() bool {
		message = testkit.Must(conn.Receive(time.Now().Add(time.Second)))
		return message != nil
	})
	return message
}

// rawPeer connects with a plain socket, which reads only when the test does.
func rawPeer(t *testing.T, r transport.Router, endpoint transport.Endpoint) (net.Conn, transport.Peer) {
	raw := testkit.Must(net.Dial("tcp", strings.TrimPrefix(string(endpoint), "tcp://")))
	t.Cleanup(func() { _ = raw.Close() }) // the test may have closed it
	greeting := "\xff" + strings.Repeat("\x00", 8) + "\x7f\x03\x00NULL" + strings.Repeat("\x00", 48)
	testkit.Must(io.WriteString(raw, greeting))
	testkit.Must(io.ReadFull(raw, make([]byte, len(greeting))))
	testkit.Must(io.WriteString(raw, "\x04\x1c\x05READY\x0bSocket-Type\x00\x00\x00\x06DEALER"+"\x00\x02hi"))
	return raw, transporttest.Next(t, r).From
}

func TestMessagesOfEveryShapeArriveWhole(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		conn := transporttest.Connect(t, tr, endpoint)
		random := rand.New(rand.NewPCG(1, 1))
		// The numbers lie around the sizes of the transports' buffers.
		for _, count := range []int{1, 2, 16, 17, 1023, 1024, 3 * 1024} {
			for _, largest := range []int{0, 3, 4 << 10, 4<<10 + 1, 2 << 20} {
				message := make([][]byte, count)
				for i := range message {
					message[i] = bytes.Repeat([]byte{byte(i)}, random.IntN(min(largest, 40)+1))
				}
				message[random.IntN(count)] = bytes.Repeat([]byte("x"), largest)
				testkit.OK(t, conn.Send(message))
				got := transporttest.Next(t, r)
				testkit.Equal(t, got.Frames, message)
				testkit.OK(t, r.Send(got.From, got.Frames))
				testkit.Equal(t, receive(t, conn), message)
			}
		}
	})
}

// fill sends large messages until the peer is blocked, and returns how many were taken.
func fill(t *testing.T, r transport.Router, peer transport.Peer) int {
	for taken := range 1024 {
		if err := r.Send(peer, [][]byte{make([]byte, 1<<20), nil}); err != nil {
			testkit.Is(t, err, transport.ErrBlocked)
			return taken
		}
	}
	t.Fatal("a peer that does not read was never blocked")
	return 0
}

func TestPeerThatDoesNotReadHoldsFewLargeMessages(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		raw, peer := rawPeer(t, r, endpoint)
		const queued, inKernel = 32, 32 // the latter is far more than its buffers hold
		taken := fill(t, r, peer)
		testkit.Equal(t, taken >= queued && taken <= queued+inKernel, true)
		testkit.Equal(t, r.Unsent(peer) > 1<<20, true)
		testkit.OK(t, r.Send(peer, frame.Text("small")))

		testkit.OK(t, raw.Close())
		testkit.Eventually(t, "the peer is gone", func() bool {
			testkit.OK(t, r.Wait(time.Now()))
			return errors.Is(r.Send(peer, [][]byte{make([]byte, 1<<20)}), transport.ErrGone)
		})
	})
}

func TestBlockedPeerIsReportedWritableUntilItHasReadAll(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		raw, peer := rawPeer(t, r, endpoint)
		fill(t, r, peer)
		go io.Copy(io.Discard, raw) //nolint:errcheck // it ends when the connection is closed
		for end := soon(); r.Unsent(peer) > 0; {
			testkit.Equal(t, time.Now().Before(end), true)
			r.NotifyWritable(peer)
			events := transporttest.Await(t, r, func(e *transporttest.Recorder) bool { return len(e.Writables) > 0 })
			testkit.Equal(t, events.Writables, []transport.Peer{peer})
		}
		testkit.OK(t, r.Send(peer, [][]byte{make([]byte, 1<<20)}))
	})
}

func TestOnlyAWatchedPeerThatHangsUpIsReportedClosed(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		probe := func() [][]byte { return frame.Text("probe") }
		_, staying := rawPeer(t, r, endpoint)
		forgottenConn, forgotten := rawPeer(t, r, endpoint)
		leavingConn, leaving := rawPeer(t, r, endpoint)
		for _, peer := range []transport.Peer{staying, forgotten, leaving} {
			r.Watch(peer, probe)
		}
		r.Unwatch(forgotten)
		testkit.OK(t, forgottenConn.Close())
		testkit.OK(t, leavingConn.Close())
		events := transporttest.Await(t, r, func(e *transporttest.Recorder) bool { return slices.Contains(e.ClosedPeers, leaving) })
		testkit.Equal(t, events.ClosedPeers, []transport.Peer{leaving})
	})
}

func TestPostedTasksEndAWaitAndRunInOrder(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, _ := transporttest.Listen(t, tr, anyPort)
		const tasks = 10_000
		ran := 0
		go func() {
			for i := range tasks {
				r.Post(func() {
					testkit.Equal(t, ran, i)
					ran++
				})
			}
		}()
		for end := soon(); ran < tasks; r.RunPosted() {
			testkit.OK(t, r.Wait(end))
			testkit.Equal(t, time.Now().Before(end), true)
		}
		testkit.Equal(t, r.Post(func() { ran++ }), true)
		r.StopPosts()
		testkit.Equal(t, r.Post(func() { ran++ }), false)
		r.RunPosted()
		testkit.Equal(t, ran, tasks+1)
	})
}

func TestAwaitConnectionEndsAtItsDeadlineOrWhenItsOwnerGivesUp(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		dialer := testkit.Must(tr.NewDialer(nil))
		defer dialer.Close()
		conn := testkit.Must(dialer.Dial(transport.Endpoint(testkit.FreeEndpoint())))
		defer conn.Abort()
		testkit.Is(t, conn.AwaitConnection(time.Now().Add(10*time.Millisecond), nil), transport.ErrNoAnswer)
		testkit.Is(t, conn.Send(frame.Text("x")), transport.ErrLost)

		enough, asked := errors.New("enough"), 0
		testkit.Is(t, conn.AwaitConnection(soon(), func() error {
			if asked++; asked > 1 {
				return enough
			}
			go conn.Interrupt()
			return nil
		}), enough)
	})
}

func TestMessagesComeWithTheKeyThatWasAdmitted(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		server, client := curve.Generate(), curve.Generate()
		r := testkit.Must(tr.NewRouter(&transport.ServerKeys{
			Secret: *server.Secret, Admit: func(key curve.Key, _ string) bool { return key == client.Public },
		}))
		defer r.Close()
		endpoint := testkit.Must(r.Bind(anyPort))
		dial := func(keys *transport.ClientKeys) transport.Conn {
			dialer := testkit.Must(tr.NewDialer(keys))
			t.Cleanup(dialer.Close)
			conn := testkit.Must(dialer.Dial(endpoint))
			t.Cleanup(conn.Abort)
			return conn
		}
		conn := dial(&transport.ClientKeys{Public: client.Public, Secret: *client.Secret, Server: server.Public})
		testkit.OK(t, conn.AwaitConnection(soon(), nil))
		testkit.OK(t, conn.Send(frame.Text("x")))
		testkit.Equal(t, transporttest.Next(t, r).Key, client.Public)

		plain := dial(nil)
		transporttest.Await(t, r, func(e *transporttest.Recorder) bool { return e.FailedHandshakes > 0 })
		testkit.Equal(t, plain.Quiet(), false)
	})
}
