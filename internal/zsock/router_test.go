package zsock

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
)

func bound(t *testing.T) (*Context, *Router, Endpoint) {
	sockets := testkit.Must(NewContext())
	t.Cleanup(sockets.Close)
	r := testkit.Must(sockets.NewRouter())
	t.Cleanup(r.Close)
	return sockets, r, testkit.Must(r.Bind("tcp://127.0.0.1:0"))
}

func next(t *testing.T, r *Router) (from Peer, frames [][]byte) {
	for deadline := time.Now().Add(testkit.Patience); from == "" && time.Now().Before(deadline); {
		testkit.OK(t, r.Wait(deadline))
		testkit.Must(r.Receive(1, func(peer Peer, _ Key, message [][]byte) { from, frames = peer, message }))
	}
	return from, frames
}

func TestMessagesOfEveryShapeArriveWhole(t *testing.T) {
	sockets, r, endpoint := bound(t)
	conn := testkit.Must(sockets.Dial(endpoint))
	defer conn.Close()
	testkit.Eventually(t, "it connects", conn.Connected)
	random := rand.New(rand.NewPCG(1, 1))
	for _, count := range []int{1, 2, fewFrames, fewFrames + 1, manyFrames - 1, manyFrames, 3 * manyFrames} {
		for _, largest := range []int{0, 3, sendBytes, sendBytes + 1, 2 * receiveBytes} {
			message := make([][]byte, count)
			for i := range message {
				message[i] = bytes.Repeat([]byte{byte(i)}, random.IntN(min(largest, 40)+1))
			}
			message[random.IntN(count)] = bytes.Repeat([]byte("x"), largest)
			testkit.OK(t, conn.Send(message))
			from, got := next(t, r)
			testkit.Equal(t, got, message)
			testkit.OK(t, r.Send(from, got))
			testkit.Eventually(t, "the echo comes", func() bool {
				got = testkit.Must(conn.Receive(time.Now().Add(time.Second)))
				return got != nil
			})
			testkit.Equal(t, got, message)
		}
	}
}

func TestPeerThatDoesNotReadHoldsFewLargeMessages(t *testing.T) {
	_, r, endpoint := bound(t)
	deaf := testkit.Must(net.Dial("tcp", strings.TrimPrefix(string(endpoint), "tcp://")))
	greeting := "\xff" + strings.Repeat("\x00", 8) + "\x7f\x03\x00NULL" + strings.Repeat("\x00", 48)
	testkit.Must(io.WriteString(deaf, greeting))
	testkit.Must(io.ReadFull(deaf, make([]byte, len(greeting))))
	testkit.Must(io.WriteString(deaf, "\x04\x1c\x05READY\x0bSocket-Type\x00\x00\x00\x06DEALER"+"\x00\x02hi"))
	peer, _ := next(t, r)

	big, taken := [][]byte{make([]byte, 1<<20), nil}, 0
	for ; taken < sendQueue && r.Send(peer, big) == nil; taken++ { //nolint:revive // the condition does the work
	}
	const inKernel = 32 // far more than its buffers hold
	testkit.Equal(t, taken >= largeQueue && taken <= largeQueue+inKernel, true)
	testkit.OK(t, r.Send(peer, frame.Text("small")))

	testkit.OK(t, deaf.Close())
	testkit.Eventually(t, "the peer is gone", func() bool {
		testkit.OK(t, r.Wait(time.Now()))
		return errors.Is(r.Send(peer, big), ErrGone)
	})
}
