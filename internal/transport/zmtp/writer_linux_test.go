package zmtp

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
)

func TestTCPGivesUpOnABrokerOnlyWhileThatCannotJustBeBusy(t *testing.T) {
	r, endpoint := transporttest.Listen(t, Transport, "tcp://127.0.0.1:0")
	c := transporttest.Connect(t, Transport, endpoint).(*conn)
	givesUp := func() (limited bool) {
		c.writer.Load().control(func(fd uintptr) {
			limited = testkit.Must(unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT)) > 0
		})
		return limited
	}
	testkit.Equal(t, givesUp(), true)
	const messages = 900
	for range messages {
		testkit.OK(t, c.Send([][]byte{make([]byte, 8<<10)}))
	}
	testkit.Equal(t, givesUp(), false)
	transporttest.Await(t, r, func(e *transporttest.Recorder) bool { return len(e.Messages) == messages })
	testkit.Eventually(t, "the limit is back", func() bool { return c.Send(frame.Text("heartbeat")) == nil && givesUp() })
}
