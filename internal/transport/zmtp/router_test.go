//go:build unix

package zmtp

import (
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport"
)

// These tests are of what libzmq cannot do. The rest is in the contract of package transport.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A site is a router, and all of its events so far.
type site struct {
	t *testing.T
	*router
	transporttest.Recorder
	endpoint transport.Endpoint
	// pauseAtLimit makes Limit pause the peer. peak is the most that the pools have held.
	pauseAtLimit bool
	asked        []*transport.Peer
	peak         int
}

func eachPoller(t *testing.T, test func(s *site)) {
	for name, p := range map[string]poller{"native": testkit.Must(newPoller()), "portable": &portablePoller{}} {
		t.Run(name, func(t *testing.T) {
			r := testkit.Must(newRouter(p))
			t.Cleanup(r.Close)
			test(&site{t: t, router: r.(*router), endpoint: testkit.Must(r.Bind("tcp://127.0.0.1:0"))})
		})
	}
}

func (s *site) Limit(from *transport.Peer, _ [][]byte) int {
	if s.asked = append(s.asked, from); s.pauseAtLimit {
		s.Pause(from)
	}
	return transport.MaxMessage
}

func (s *site) runUntil(done func() bool) {
	transporttest.Run(s.t, s.router, s, func() bool {
		s.peak = max(s.peak, s.pools[mediumPool].used+s.pools[clientsPool].used)
		return done()
	})
}

func (s *site) await(messages int) {
	s.runUntil(func() bool { return len(s.Messages) >= messages })
}

func (s *site) connect() (transporttest.Raw, *transport.Peer) {
	raw := transporttest.Dealer(s.t, s.endpoint, "")
	raw.Send("hi")
	s.await(len(s.Messages) + 1)
	last := len(s.Messages) - 1
	defer func() { s.Messages = s.Messages[:last] }()
	return raw, s.Messages[last].From
}

// push writes in the background, until it is done or the connection is closed.
func push(raw transporttest.Raw, bytes string) {
	go io.Copy(raw, strings.NewReader(bytes)) //nolint:errcheck // the receiver notices
}

func TestAPausedPeerIsNotReadUntilItIsResumed(t *testing.T) {
	eachPoller(t, func(s *site) {
		paused, peer := s.connect()
		paused.Put(transporttest.Encode("1") + transporttest.Encode("2"))
		s.await(1)
		testkit.Equal(s.t, s.Pause(peer), true)
		paused.Send("3")
		s.connect()
		testkit.Equal(s.t, len(s.Messages), 1)

		testkit.OK(s.t, s.Send(peer, frame.Text("it is still written to")))
		s.Flush()
		testkit.Equal(s.t, paused.Receive(), []string{"it is still written to"})
		s.Resume(peer)
		s.await(3)
		testkit.Frames(s.t, slices.Concat(s.Messages[1].Frames, s.Messages[2].Frames), "2", "3")
	})
}

func TestAPeerWhoseTurnWasCutShortIsNext(t *testing.T) {
	eachPoller(t, func(s *site) {
		var peers []*transport.Peer
		var raws []transporttest.Raw
		for range 3 {
			raw, peer := s.connect()
			raws, peers = append(raws, raw), append(peers, peer)
		}
		testkit.Equal(s.t, testkit.Must(s.Poll(10, s)), true) // so none is waiting for a turn
		for i, raw := range raws {
			raw.Put(strings.Repeat(transporttest.Encode("x"), 9))
			l := s.byPeer[peers[i]]
			testkit.Eventually(s.t, "the messages have arrived", func() bool { return !l.isSilentFor(0, time.Now()) })
			s.scheduleRead(l)
		}
		for range 2 {
			testkit.Must(s.Poll(10, s))
		}
		testkit.Equal(s.t, slices.IndexFunc(s.Messages, func(m transporttest.Message) bool { return m.From == peers[2] }), 18)
	})
}

func TestAPausedPeerThatIsResetIsClosed(t *testing.T) {
	eachPoller(t, func(s *site) {
		raw, peer := s.connect()
		s.Pause(peer)
		raw.Send("last")
		testkit.OK(s.t, raw.Close())
		testkit.OK(s.t, s.Send(peer, frame.Text("this causes the reset")))
		s.runUntil(func() bool { return len(s.ClosedPeers) == 1 })
		testkit.Frames(s.t, s.Messages[0].Frames, "last")
	})
}

func TestLimitCanPauseALargeMessageBeforeItTakesMemory(t *testing.T) {
	eachPoller(t, func(s *site) {
		raw, peer := s.connect()
		s.pauseAtLimit = true
		push(raw, transporttest.Encode("head", strings.Repeat("x", 8<<20)))
		s.runUntil(func() bool { return len(s.asked) > 0 })
		s.connect()
		testkit.Equal(s.t, []int{len(s.Messages), s.peak}, []int{0, 0})
		s.pauseAtLimit = false
		s.Resume(peer)
		s.await(1)
		testkit.Equal(s.t, frame.Size(s.Messages[0].Frames), 4+8<<20)
	})
}

func TestManyLargeMessagesAtOnceAllArriveWithinThePool(t *testing.T) {
	const senders, size = 12, 8 << 20
	message := transporttest.Encode(strings.Repeat("x", size))
	eachPoller(t, func(s *site) {
		s.stallLimit, s.mostPasses = testkit.Patience, fewPasses
		var raws []transporttest.Raw
		for range senders {
			raw, _ := s.connect()
			raws = append(raws, raw)
		}
		// No message ends before all that can be read have been.
		for _, raw := range raws {
			push(raw, message[:size/2])
		}
		whole := func(l *link) bool { return len(l.decoder.frame.body) == size/2-9 }
		finished := map[*link]bool{}
		s.runUntil(func() bool { return len(s.pools[clientsPool].waiting) > 0 && s.pools[clientsPool].passes == fewPasses })
		s.runUntil(func() bool {
			for _, l := range s.byFD {
				if !finished[l] && whole(l) {
					finished[l] = true
					i := slices.IndexFunc(raws, func(r transporttest.Raw) bool { return r.LocalAddr().String() == l.peer.Address })
					push(raws[i], message[size/2:])
				}
			}
			return len(s.Messages) == senders
		})
		testkit.Equal(s.t, s.peak <= poolSize+fewPasses*(size+frameCost), true)
		testkit.Equal(s.t, []int{s.pools[clientsPool].used, s.pools[clientsPool].passes, len(s.ClosedPeers)}, []int{0, 0, 0})
	})
}

func TestSendersThatStallHoldUpOnlyTheirOwnKindAndOnlyForAWhile(t *testing.T) {
	const size = 16 << 20
	message := transporttest.Encode(strings.Repeat("x", size))
	eachPoller(t, func(s *site) {
		s.stallLimit, s.mostPasses = testkit.Patience, fewPasses
		var stalled []*transport.Peer
		for s.pools[clientsPool].passes < fewPasses {
			raw, peer := s.connect()
			push(raw, message[:size/2])
			s.runUntil(func() bool { return len(s.byPeer[peer].decoder.frame.body) == size/2-9 })
			stalled = append(stalled, peer)
		}
		honest, _ := s.connect()
		push(honest, message)
		s.runUntil(func() bool { return len(s.pools[clientsPool].waiting) == 1 })
		medium, _ := s.connect()
		push(medium, transporttest.Encode(strings.Repeat("x", 1<<20)))
		s.await(1)
		worker, peer := s.connect()
		s.TreatAsWorker(peer)
		push(worker, message)
		s.await(2)
		testkit.Equal(s.t, len(s.pools[clientsPool].waiting), 1)

		s.stallLimit = time.Nanosecond
		s.checkTimed()
		s.stallLimit = testkit.Patience
		s.await(3)
		testkit.Equal(s.t, len(s.ClosedPeers), len(stalled))
		testkit.Equal(s.t, len(s.byFD), len(stalled)+3) // none was hung up on
	})
}

func TestMessagesOfManyFramesStayWithinThePoolToo(t *testing.T) {
	const senders, frames, frameSize = 60, 12, 256 << 10
	unfinished := transporttest.More(slices.Repeat([]string{strings.Repeat("x", frameSize)}, frames)...)
	eachPoller(t, func(s *site) {
		s.stallLimit, s.mostPasses = testkit.Patience, fewPasses
		for range senders {
			raw, peer := s.connect()
			push(raw, unfinished)
			l := s.byPeer[peer]
			s.runUntil(func() bool { return l.share.waiting || len(l.decoder.frames) == frames })
		}
		testkit.Equal(s.t, s.peak <= poolSize+fewPasses*frames*(frameSize+frameCost), true)
	})
}

func TestAPausedPeerThatSendsPingsIsSentSignsOfLife(t *testing.T) {
	eachPoller(t, func(s *site) {
		old, oldPeer := s.connect()
		pinging, peer := s.connect()
		pinging.Put("\x04\x07\x04PING\x00\x01" + transporttest.Encode("hi"))
		s.await(1)
		pinging.Frame()
		s.Pause(oldPeer)
		s.Pause(peer)
		heard := false
		go func() {
			for range 3 {
				if _, command := pinging.Frame(); command != "\x04PONG" {
					s.t.Errorf("got %q", command)
				}
			}
			s.Post(func() { heard = true })
		}()
		s.runUntil(func() bool { return heard })
		testkit.OK(s.t, s.Send(oldPeer, frame.Text("its first frame")))
		s.Flush()
		testkit.Equal(s.t, old.Receive(), []string{"its first frame"})
	})
}

func TestSlowSendersGoSideBySide(t *testing.T) {
	const size, senders = 16 << 20, fewPasses + 2
	start := transporttest.Encode(strings.Repeat("x", size))[:size/2]
	eachPoller(t, func(s *site) {
		s.stallLimit = testkit.Patience
		for range senders {
			raw, _ := s.connect()
			push(raw, start)
		}
		s.runUntil(func() bool { return s.pools[clientsPool].used >= senders*size })
	})
}

func TestCloseLeavesNoDescriptor(t *testing.T) {
	cycle := func() int {
		t.Run("cycle", func(t *testing.T) {
			r, endpoint := transporttest.Listen(t, Transport, "tcp://127.0.0.1:0")
			transporttest.DialRaw(t, endpoint)
			transporttest.Dealer(t, endpoint, "")
			testkit.OK(t, transporttest.Connect(t, Transport, endpoint).Send(frame.Text("x")))
			transporttest.Next(t, r)
		})
		return testkit.Descriptors()
	}
	testkit.Equal(t, cycle(), cycle())
}
