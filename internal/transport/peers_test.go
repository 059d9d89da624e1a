package transport_test

import (
	"encoding/binary"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport"
)

// These peers are written from the RFCs. That libzmq serves them too shows that they are right.

// oldFrame is a frame of ZMTP 1.0.
func oldFrame(more byte, body string) string {
	if len(body) >= 254 {
		return "\xff" + string(binary.BigEndian.AppendUint64(nil, uint64(len(body)+1))) + string([]byte{more}) + body
	}
	return string([]byte{byte(len(body) + 1), more}) + body
}

func TestEveryVersionAndStyleOfGreetingIsServed(t *testing.T) {
	const ourSignature = "\xff\x00\x00\x00\x00\x00\x00\x00\x01\x7f"
	long := strings.Repeat("x", 300)
	old, current := oldFrame(1, "")+oldFrame(1, long[:253])+oldFrame(1, long[:254])+oldFrame(0, long), transporttest.Encode("", long[:253], long[:254], long)
	type greeter func(t *testing.T, raw transporttest.Raw, identity string)
	version3 := func(greeting, socketType string, stages ...int) greeter {
		return func(t *testing.T, raw transporttest.Raw, identity string) {
			theirs := ""
			for _, end := range append(stages, len(greeting)) { // each part waits for the same part of the other end
				raw.Put(greeting[len(theirs):end])
				theirs += raw.Take(end - len(theirs))
			}
			testkit.Equal(t, theirs, ourSignature+"\x03\x01NULL"+strings.Repeat("\x00", 48))
			raw.Put(transporttest.Ready(socketType, identity))
			ready := transporttest.Ready("ROUTER", "")
			testkit.Equal(t, raw.Take(len(ready)), ready)
		}
	}
	version2 := func(revision string) greeter {
		return func(t *testing.T, raw transporttest.Raw, identity string) {
			raw.Put(transporttest.Greeting[:10] + revision + "\x05" + transporttest.Encode(identity))
			testkit.Equal(t, raw.Take(14), ourSignature+"\x03\x06\x00\x00")
		}
	}
	version1 := func(t *testing.T, raw transporttest.Raw, identity string) {
		raw.Put(oldFrame(0, identity))
		testkit.Equal(t, raw.Take(10), ourSignature)
	}
	plain := transporttest.Greeting
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		for name, peer := range map[string]struct {
			greet   greeter
			message string
		}{
			"3.0":             {version3(plain, "DEALER"), current},
			"3.1":             {version3(plain[:11]+"\x01"+plain[12:], "REQ"), current},
			"a later version": {version3(plain[:10]+"\x04\x07"+plain[12:], "ROUTER"), current},
			"in stages":       {version3(plain, "DEALER", 10, 11, 12, 32), current},
			"with padding":    {version3("\xff\xde\xad\xbe\xef\xff\xff\xff\xff"+plain[9:], "DEALER"), current},
			"2.0":             {version2("\x01"), current},
			"1.0":             {version1, old},
		} {
			for _, identity := range []string{"", "fixed", strings.Repeat("i", 255)} {
				t.Run(name, func(t *testing.T) {
					r, endpoint := transporttest.Listen(t, tr, anyPort)
					raw := transporttest.DialRaw(t, endpoint)
					peer.greet(t, raw, identity)
					raw.Put(peer.message)
					got := transporttest.Next(t, r)
					testkit.Frames(t, got.Frames, "", long[:253], long[:254], long)
					testkit.Equal(t, got.From.Identity == identity || identity == "" && got.From.Identity[0] == 0, true)
					testkit.OK(t, r.Send(got.From, got.Frames))
					r.Flush()
					testkit.Equal(t, raw.Take(len(peer.message)), peer.message)
					testkit.OK(t, raw.Close())
					awaitClosed(t, r, got.From)
				})
			}
		}
	})
}

func TestPeersThatCannotBeServedAreHungUpOn(t *testing.T) {
	greeting := transporttest.Greeting
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		for name, bytes := range map[string]string{
			"another mechanism":   greeting[:12] + "PLAIN" + greeting[17:],
			"another socket type": greeting + transporttest.Ready("PUB", ""),
			"no READY":            greeting + transporttest.Encode("hello"),
			"a READY cut short":   greeting + "\x04\x0d\x05READY\x01x\xff\xff\xff\xffv",
			"a huge READY":        greeting + transporttest.Header(4, 1<<40),
			"a negative size":     greeting + transporttest.Ready("DEALER", "") + "\x02\xff\xff\xff\xff\xff\xff\xff\xff",
		} {
			raw, hungUp := transporttest.DialRaw(t, endpoint), false
			raw.Put(bytes)
			if events := meanwhile(t, r, func() { hungUp = raw.AwaitHangUp() }); !hungUp || len(events.Messages) > 0 {
				t.Errorf("a peer with %s was served", name)
			}
		}
	})
}

func TestAHandshakeHasADeadline(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for ten seconds")
	}
	t.Parallel()
	var silent []transporttest.Raw
	for _, tr := range transports {
		_, endpoint := transporttest.Listen(t, tr, anyPort)
		for _, sent := range []int{0, 11, len(transporttest.Greeting)} {
			raw := transporttest.DialRaw(t, endpoint)
			raw.Put(transporttest.Greeting[:sent])
			silent = append(silent, raw)
		}
	}
	for _, raw := range silent {
		testkit.Equal(t, raw.AwaitHangUp(), true)
	}
}

func TestPingsAreAnsweredAndTheirTTLIsKept(t *testing.T) {
	ping := func(ttl, context string) string {
		return transporttest.Header(4, 7+len(context)) + "\x04PING" + ttl + context
	}
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		r, endpoint := transporttest.Listen(t, tr, anyPort)
		raw, peer := rawPeer(t, r, endpoint, "")
		raw.Put(transporttest.More("before") + ping("\x00\x00", "context") + "\x04\x05\x04PONG" + "\x04\x06\x05OTHER" + transporttest.Encode("after"))
		testkit.Frames(t, transporttest.Next(t, r).Frames, "before", "after")
		testkit.OK(t, r.Send(peer, frame.Text("reply")))
		r.Flush()
		_, pong := raw.Frame()
		testkit.Equal(t, pong, "\x04PONGcontext")
		testkit.Equal(t, raw.Receive(), []string{"reply"})

		raw.Put(ping("\x00\x01", "") + transporttest.Encode("traffic"))
		transporttest.Next(t, r)
		testkit.Equal(t, len(meanwhile(t, r, func() { time.Sleep(300 * time.Millisecond) }).ClosedPeers), 0)
		raw.Put(ping("\x00\x01", ""))
		awaitClosed(t, r, peer)
		testkit.Equal(t, raw.AwaitHangUp(), true)
	})
}
