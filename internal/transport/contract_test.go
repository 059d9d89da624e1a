package transport_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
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
	"github.com/titanicmq/titanic/internal/transport/zmtp"
)

const anyPort = "tcp://127.0.0.1:0"

// transports are those that this build has.
var transports = func() map[string]transport.Transport {
	if libzmq.Needed("") != nil {
		return map[string]transport.Transport{"go": zmtp.Transport}
	}
	return map[string]transport.Transport{"go": zmtp.Transport, "libzmq": libzmq.Transport}
}()

// eachTransport runs a test on every implementation.
func eachTransport(t *testing.T, test func(t *testing.T, tr transport.Transport)) {
	t.Parallel()
	for name, tr := range transports {
		t.Run(name, func(t *testing.T) { test(t, tr) })
	}
}

// eachPairing runs a test with a Router and a Conn of every implementation.
func eachPairing(t *testing.T, test func(t *testing.T, listening, dialing transport.Transport)) {
	eachTransport(t, func(t *testing.T, listening transport.Transport) {
		for name, dialing := range transports {
			t.Run("from "+name, func(t *testing.T) { test(t, listening, dialing) })
		}
	})
}

func soon() time.Time { return time.Now().Add(testkit.Patience) }

func receive(t *testing.T, conn transport.Conn) (message [][]byte) {
	testkit.Eventually(t, "a message comes", func() bool {
		message = testkit.Must(conn.Receive(time.Now().Add(time.Second)))
		return message != nil
	})
	return message
}

// rawPeer connects, and sends a message by which the Router comes to know it.
func rawPeer(t *testing.T, r transport.Router, endpoint transport.Endpoint, identity string) (transporttest.Raw, *transport.Peer) {
	raw := transporttest.Dealer(t, endpoint, identity)
	raw.Send("hi")
	return raw, transporttest.Next(t, r).From
}

func awaitClosed(t *testing.T, r transport.Router, peer *transport.Peer) *transporttest.Recorder {
	return transporttest.Await(t, r, func(e *transporttest.Recorder) bool { return slices.Contains(e.ClosedPeers, peer) })
}

// meanwhile runs a Router while a function waits for one of its peers.
func meanwhile(t *testing.T, r transport.Router, wait func()) *transporttest.Recorder {
	done := false
	go func() {
		defer r.Post(func() { done = true })
		wait()
	}()
	return transporttest.Await(t, r, func(*transporttest.Recorder) bool { return done })
}

func TestMessagesOfEveryShapeArriveWhole(t *testing.T) {
	eachPairing(t, func(t *testing.T, listening, dialing transport.Transport) {
		r, endpoint := transporttest.Listen(t, listening, anyPort)
		conn := transporttest.Connect(t, dialing, endpoint)
		random := rand.New(rand.NewPCG(1, 1))
		// The numbers lie around the sizes of the transports' buffers.
		for _, count := range []int{1, 2, 16, 17, 1023, 1024, 3 * 1024} {
			for _, largest := range []int{0, 3, 4 << 10, 4<<10 + 1, 254, 255, 256, 64<<10 - 1, 64 << 10, 2 << 20} {
				message := make([][]byte, count)
				for i := range message {
					message[i] = bytes.Repeat([]byte{byte(i)}, random.IntN(min(largest, 40)+1))
				}
				message[random.IntN(count)] = bytes.Repeat([]byte("x"), largest)
				testkit.OK(t, conn.Send(message))
				got := transporttest.Next(t, r)
				testkit.OK(t, r.Send(got.From, got.Frames))
				var echo [][]byte
				meanwhile(t, r, func() { echo = receive(t, conn) })
				testkit.Equal(t, slices.EqualFunc(echo, message, bytes.Equal), true)
			}
		}
	})
}

// fill sends large messages until the peer is blocked, and returns how many were taken.
func fill(t *testing.T, r transport.Router, peer *transport.Peer) int {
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
		raw, peer := rawPeer(t, r, endpoint, "")
		const queued, inKernel = 32, 32 // the latter is far more than its buffers hold
		taken := fill(t, r, peer)
		testkit.Equal(t, taken >= queued && taken <= queued+inKernel, true)
		testkit.Equal(t, r.Unsent(peer) > 1<<20, true)
		testkit.OK(t, r.Send(peer, frame.Text("small")))

		testkit.OK(t, raw.Close())
		awaitClosed(t, r, peer)
		testkit.Equal(t, r.Unsent(peer), 0)
	})
}

func TestBlockedPeerIsReportedWritableUntilItHasReadAll(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		raw, peer := rawPeer(t, r, endpoint, "")
		fill(t, r, peer)
		go io.Copy(io.Discard, raw) //nolint:errcheck // it ends when the connection is closed
		for end := soon(); r.Unsent(peer) > 0; {
			testkit.Equal(t, time.Now().Before(end), true)
			r.NotifyWritable(peer)
			events := transporttest.Await(t, r, func(e *transporttest.Recorder) bool { return len(e.Writables) > 0 })
			testkit.Equal(t, events.Writables, []*transport.Peer{peer})
		}
		testkit.OK(t, r.Send(peer, [][]byte{make([]byte, 1<<20)}))
	})
}

func TestAStalledPeerIsAbandonedButNotHungUpOn(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		_, idle := rawPeer(t, r, endpoint, "")
		raw, stalled := rawPeer(t, r, endpoint, "")
		fill(t, r, stalled)
		r.AbandonIfStalled(idle, 0)
		r.AbandonIfStalled(stalled, time.Hour)
		testkit.OK(t, r.Send(stalled, frame.Text("small")))
		r.AbandonIfStalled(stalled, 0)
		testkit.Equal(t, awaitClosed(t, r, stalled).ClosedPeers, []*transport.Peer{stalled})
		testkit.Equal(t, r.Unsent(stalled), 0)
		testkit.Is(t, r.Send(stalled, frame.Text("small")), transport.ErrGone)

		// This is more than the kernel takes for a connection that is closed, or is not read.
		events := meanwhile(t, r, func() { raw.Send(strings.Repeat("x", 32<<20)) })
		testkit.Equal(t, len(events.Messages), 0)
	})
}

func TestEachPeerIsReportedClosedAfterItsMessages(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		rawPeer(t, r, endpoint, "staying")
		for _, identity := range []string{"", "fixed", "fixed", ""} {
			raw, leaving := rawPeer(t, r, endpoint, identity)
			raw.Put(strings.Repeat(transporttest.Encode("last"), 100))
			testkit.OK(t, raw.Close())
			events := awaitClosed(t, r, leaving)
			testkit.Equal(t, []int{len(events.Messages), len(events.ClosedPeers)}, []int{100, 1})
			testkit.Is(t, r.Send(leaving, frame.Text("late")), transport.ErrGone)
		}
	})
}

func TestAReplyIsReadLongAfterItsRouterHasClosed(t *testing.T) {
	eachPairing(t, func(t *testing.T, listening, dialing transport.Transport) {
		r := testkit.Must(listening.NewRouter(nil))
		endpoint := testkit.Must(r.Bind(anyPort))
		var conns []transport.Conn
		for range 20 {
			conn := transporttest.Connect(t, dialing, endpoint)
			testkit.OK(t, conn.Send(frame.Text("request")))
			testkit.OK(t, r.Send(transporttest.Next(t, r).From, frame.Text("reply")))
			conns = append(conns, conn)
		}
		r.Close()
		for _, conn := range conns {
			testkit.Eventually(t, "the connection is seen to be lost", func() bool { return conn.Send(frame.Text("x")) != nil })
			testkit.Frames(t, receive(t, conn), "reply")
			testkit.Eventually(t, "Receive says so", func() bool {
				_, err := conn.Receive(soon())
				return errors.Is(err, transport.ErrLost)
			})
		}
	})
}

// Otherwise it would take the replies of the next connection for the ones that it has lost.
func TestAConnConnectsLateButNeverAgain(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		address, dialer := testkit.FreeAddress(), testkit.Must(tr.NewDialer(nil))
		defer dialer.Close()
		conn := testkit.Must(dialer.Dial(transport.Endpoint("tcp://"+address), transport.MaxMessage))
		defer conn.Abort()
		testkit.Is(t, conn.AwaitConnection(time.Now().Add(200*time.Millisecond), nil), transport.ErrNoAnswer)
		r := testkit.Must(tr.NewRouter(nil))
		testkit.Must(r.Bind(transport.Endpoint("tcp://" + address)))
		testkit.OK(t, conn.AwaitConnection(soon(), nil))
		r.Close()

		successor := testkit.Must(net.Listen("tcp", address)).(*net.TCPListener)
		defer func() { testkit.OK(t, successor.Close()) }()
		testkit.OK(t, successor.SetDeadline(time.Now().Add(time.Second)))
		_, err := successor.Accept()
		testkit.Is(t, err, os.ErrDeadlineExceeded)
	})
}

func TestAMessageIsDeliveredAlthoughItsConnIsClosedAtOnce(t *testing.T) {
	eachPairing(t, func(t *testing.T, listening, dialing transport.Transport) {
		r, endpoint := transporttest.Listen(t, listening, anyPort)
		dialer := testkit.Must(dialing.NewDialer(nil))
		defer dialer.Close()
		conn := testkit.Must(dialer.Dial(endpoint, transport.MaxMessage))
		testkit.OK(t, conn.AwaitConnection(soon(), nil))
		testkit.OK(t, conn.Send(frame.Text("goodbye")))
		conn.Close()
		testkit.Frames(t, transporttest.Next(t, r).Frames, "goodbye")
	})
}

func TestAMessagePastItsLimitIsDiscardedAndTheNextArrives(t *testing.T) {
	const limit = 1 << 20
	atLimit := [][]byte{[]byte("head"), make([]byte, limit-4)}
	tooLarge := [][][]byte{
		{[]byte("head"), make([]byte, limit-3)},
		append(frame.Text("head"), slices.Repeat([][]byte{make([]byte, transport.Large)}, 40)...),
		append(frame.Text("head"), make([][]byte, transport.MaxFrames)...),
	}
	check := func(t *testing.T, got *transport.TooLargeError, sent [][]byte) {
		testkit.Equal(t, []int64{got.Bytes, got.Frames}, []int64{int64(frame.Size(sent)), int64(len(sent))})
		testkit.Frames(t, got.Head[:1], "head")
		testkit.Equal(t, frame.Size(got.Head), 4)
	}
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		dialer := testkit.Must(tr.NewDialer(nil))
		defer dialer.Close()
		conn := testkit.Must(dialer.Dial(endpoint, limit))
		defer conn.Abort()
		testkit.OK(t, conn.AwaitConnection(soon(), nil))
		for _, message := range tooLarge {
			testkit.OK(t, errors.Join(conn.Send(message), conn.Send(atLimit)))
			events := &transporttest.Recorder{MaxMessage: limit}
			transporttest.Run(t, r, events, func() bool { return len(events.Messages) == 2 })
			check(t, events.Messages[0].Discarded, message)
			testkit.Equal(t, events.Messages[1].Frames, atLimit)

			testkit.OK(t, errors.Join(r.Send(events.Messages[0].From, message), r.Send(events.Messages[0].From, atLimit)))
			var discarded *transport.TooLargeError
			var next [][]byte
			meanwhile(t, r, func() {
				for err := error(nil); err == nil; discarded, _ = errors.AsType[*transport.TooLargeError](err) {
					_, err = conn.Receive(soon())
				}
				next = receive(t, conn)
			})
			check(t, discarded, message)
			testkit.Equal(t, next, atLimit)
		}
	})
}

func TestAnIdentityThatReconnectsIsServedAndGetsNoEarlierReply(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		_, first := rawPeer(t, r, endpoint, "fixed")
		secondRaw, second := rawPeer(t, r, endpoint, "fixed")
		testkit.Equal(t, first != second && first.Identity == "fixed" && second.Identity == "fixed", true)
		_ = r.Send(first, frame.Text("for the first")) // one transport can still deliver it
		testkit.OK(t, r.Send(second, frame.Text("for the second")))
		r.Flush()
		testkit.Equal(t, secondRaw.Receive(), []string{"for the second"})

		// Once a connection has ended, not even a silent successor gets its replies.
		testkit.OK(t, secondRaw.Close())
		awaitClosed(t, r, second)
		thirdRaw := transporttest.Dealer(t, endpoint, "fixed")
		testkit.Is(t, r.Send(second, frame.Text("for the second")), transport.ErrGone)
		thirdRaw.Send("hi")
		testkit.OK(t, r.Send(transporttest.Next(t, r).From, frame.Text("for the third")))
		r.Flush()
		testkit.Equal(t, thirdRaw.Receive(), []string{"for the third"})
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
		conn := testkit.Must(dialer.Dial(transport.Endpoint(testkit.FreeEndpoint()), transport.MaxMessage))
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

func TestOnlyLibzmqSpeaksCurve(t *testing.T) {
	_, err := zmtp.Transport.NewRouter(&transport.ServerKeys{})
	testkit.Contains(t, err.Error(), "libzmq")
	_, err = zmtp.Transport.NewDialer(&transport.ClientKeys{})
	testkit.Contains(t, err.Error(), "libzmq")
}

func TestAPeerHasTheKeyThatWasAdmitted(t *testing.T) {
	if err := libzmq.Needed("CURVE"); err != nil {
		t.Skip(err)
	}
	server, client := curve.Generate(), curve.Generate()
	r := testkit.Must(libzmq.Transport.NewRouter(&transport.ServerKeys{
		Secret: *server.Secret, Admit: func(key curve.Key, _ string) bool { return key == client.Public },
	}))
	defer r.Close()
	endpoint := testkit.Must(r.Bind(anyPort))
	dial := func(tr transport.Transport, keys *transport.ClientKeys) transport.Conn {
		dialer := testkit.Must(tr.NewDialer(keys))
		t.Cleanup(dialer.Close)
		conn := testkit.Must(dialer.Dial(endpoint, transport.MaxMessage))
		t.Cleanup(conn.Abort)
		return conn
	}
	conn := dial(libzmq.Transport, &transport.ClientKeys{Public: client.Public, Secret: *client.Secret, Server: server.Public})
	testkit.OK(t, conn.AwaitConnection(soon(), nil))
	testkit.OK(t, conn.Send(frame.Text("x")))
	testkit.Equal(t, transporttest.Next(t, r).From.Key, client.Public)

	for _, tr := range transports {
		plain := dial(tr, nil)
		transporttest.Await(t, r, func(e *transporttest.Recorder) bool { return len(e.NotServedCauses) > 0 })
		testkit.Equal(t, plain.Quiet(), false)
	}
}
